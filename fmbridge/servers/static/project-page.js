// The bridge puts this before a project's page. Such a page connects to a server on `localhost`,
// which is the wrong machine for a remote browser, and the wrong board if the bridge has several.
{
  const board = location.pathname.split("/", 3).join("/");
  const scheme = location.protocol === "https:" ? "wss:" : "ws:";
  const localNames = ["localhost", "127.0.0.1", "[::1]", location.hostname];
  /** The ports of the desktop tool and of FreeMASTER Lite, and where their dialects are here. */
  const paths = new Map([
    ["41000", `${board}/desktop`],
    ["8090", board],
  ]);

  /** @param {string | URL} address */
  const redirected = (address) => {
    const url = new URL(address, location.href);
    if (url.pathname.startsWith("/boards/") || !localNames.includes(url.hostname)) return address;
    // On any port, the bridge's own address leads to its first board.
    const isOwn = url.port === location.port;
    const channel = isOwn && /^\/(desktop|frames)\/?$/.exec(url.pathname)?.[0];
    const path = channel ? board + channel : (paths.get(url.port) ?? (isOwn && board));
    return path ? `${scheme}//${location.host}${path}${url.search}` : address;
  };

  window.WebSocket = class extends WebSocket {
    /**
     * @param {string | URL} address
     * @param {string | string[]} [protocols]
     */
    constructor(address, protocols) {
      super(redirected(address), protocols);
    }
  };
}
