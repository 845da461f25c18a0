// Erlang expressions for `rabbitmqctl eval`. A node keeps a cookie for each peer, so a wrong one fails that peer's
// handshakes in both directions, and leaves clients and rabbitmqctl alone. That needs neither root nor a firewall.

/** Every cookie changes before any link drops: a peer that saw another still linked would suspect that one too. */
export function cutOffFrom(peers: readonly string[]): string {
  const each = `N <- ${atoms(peers)}`;
  return `[erlang:set_cookie(N, cut_off) || ${each}], [erlang:disconnect_node(N) || ${each}], ok.`;
}

export function reconnectTo(peers: readonly string[]): string {
  const each = `N <- ${atoms(peers)}`;
  return `[erlang:set_cookie(N, erlang:get_cookie()) || ${each}], [net_adm:ping(N) || ${each}], ok.`;
}

export const runsMnesia = "lists:keymember(mnesia, 1, application:which_applications()).";

function atoms(names: readonly string[]): string {
  return `[${names.map((name) => `'${name}'`).join(", ")}]`;
}
