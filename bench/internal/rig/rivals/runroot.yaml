# The programs are the system's, and all state is in the scratch folder.
prefix: /usr
exec_prefix: /usr
bindir: /usr/bin
sbindir: /usr/sbin
includedir: /usr/include
libdir: /usr/lib/trafficserver
libexecdir: /usr/lib/trafficserver/modules
sysconfdir: {{.Dir}}/etc
cachedir: {{.Dir}}
datadir: {{.Dir}}
localstatedir: {{.Dir}}
logdir: {{.Dir}}
runtimedir: {{.Dir}}
