// The page's requests to its node, and the key that they carry. The key stays with this tab.

export const hasKey = () => Boolean(sessionStorage.getItem("key"));

// keepKey takes the link that `dcc dashboard` prints, or the key alone.
export const keepKey = link => sessionStorage.setItem("key", link.split("=").pop().replace(/\W/g, "") || "none");

export async function ask(path, options) {
  const headers = hasKey() ? { Authorization: `Bearer ${sessionStorage.getItem("key")}` } : {};
  const response = await fetch(path, { signal: AbortSignal.timeout(10000), headers, ...options });
  if (!response.ok) throw new Error((await response.text()).trim());
  return response.json();
}
