// dcc's auto-config script. It resolves no names. The node defines proxy and rules below.
function FindProxyForURL(url, host) {
  host = host.toLowerCase().replace(/^\[|\]$|\.$/g, "");
  if (isThisMachine(host) || isOnThisLink(host)) {
    return "DIRECT";
  }
  for (var i = 0; i < rules.length; i++) {
    if (matches(rules[i], url, host)) {
      return "DIRECT";
    }
  }
  return "PROXY " + proxy + "; DIRECT";
}

function isThisMachine(host) {
  return /(^|\.)localhost$|^127(\.\d+){3}$|^0\.0\.0\.0$|^::1?$|^::ffff:7f[0-9a-f]{2}:[0-9a-f]+$/.test(host);
}

// Names under .local and names of one label come from mDNS, LLMNR or WINS.
function isOnThisLink(host) {
  return /\.local$|^[^.:]+$/.test(host);
}

function matches(rule, url, host) {
  var parts = /^([^:]+):\/\/[^\/]*?(?::(\d+))?(?:\/|$)/.exec(url) || [];
  var scheme = parts[1];
  var port = parts[2] || (scheme === "https" || scheme === "wss" ? "443" : "80");
  if ((rule.scheme && rule.scheme !== scheme) || (rule.port && rule.port !== port)) {
    return false;
  }
  if (rule.mask) {
    return /^\d+(\.\d+){3}$/.test(host) && isInNet(host, rule.host, rule.mask);
  }
  if (rule.prefix) {
    // Only Chromium and Windows can match IPv6 networks.
    return host.indexOf(":") >= 0 && typeof isInNetEx === "function" && isInNetEx(host, rule.prefix);
  }
  return shExpMatch(host, rule.host) || shExpMatch(host, "*." + rule.host);
}
