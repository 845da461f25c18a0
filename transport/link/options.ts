/** A user name and a password, or a token in its place. */
export interface Credentials {
  /** A new one at a token's renewal costs a reconnect. */
  username: string;
  /** A token that expires is renewed in place, when half of its time is left or after ten minutes. */
  password: string;
  /** When the token expires, as a date or in milliseconds since 1970. Default: its `exp` if it is a JWT, or else never. */
  expiresAt?: Date | number;
}

/** A certificate or a key, as text or as the bytes of its file. A path is refused. */
export type Pem = string | Uint8Array;

/** The usual options of `tls.connect` in Node.js. Others are passed on too. */
export interface TlsOptions {
  /** The authorities to trust. Default: those that Node.js trusts. */
  ca?: Pem | readonly Pem[];
  /** The client's certificate. Default: none. */
  cert?: Pem | readonly Pem[];
  /** The client's private key. Default: none. */
  key?: Pem | readonly (Pem | object)[];
  /** Certificate and key in one PKCS #12 file. Default: none. */
  pfx?: Pem | readonly (Pem | object)[];
  /** Opens an encrypted `key` or `pfx`. Default: none. */
  passphrase?: string;
  /** The name to expect in the broker's certificate. Default: the URL's host. */
  servername?: string;
  /** `false` accepts a certificate that cannot be verified. Default: `true`. */
  rejectUnauthorized?: boolean;
  /** The oldest protocol to accept. Default: that of Node.js. */
  minVersion?: "TLSv1" | "TLSv1.1" | "TLSv1.2" | "TLSv1.3";
  /** The cipher suites to offer, in OpenSSL's notation. Default: those of Node.js. */
  ciphers?: string;
  /** Certificate revocation lists. Default: none. */
  crl?: Pem | readonly Pem[];
  /** From `tls.createSecureContext`. Default: one made from the other options. */
  secureContext?: object;
  /** Returns an error to refuse the broker's certificate. Default: the check of the host name that Node.js makes. */
  checkServerIdentity?(hostname: string, certificate: object): Error | undefined;
}

/** How to wait between attempts to connect. */
export interface ReconnectOptions {
  /**
   * The first wait, from 1. It grows by half each time that all URLs have been tried, and a random part of it, from
   * half to all, is waited. Default: 100.
   */
  initialMs?: number;
  /**
   * The longest wait, from `initialMs` up. Default: 2,000, divided by the number of URLs. With `maxAttempts`, or an
   * `initialMs` above 2,000, it is 30,000.
   */
  maxMs?: number;
  /**
   * After so many failures in a row, the connection emits `failed` and closes for good. After three connections in a
   * row that lasted under a second, each further one counts as a failure. Default: no limit.
   */
  maxAttempts?: number;
}

/** How to reach a broker. */
export interface BrokerOptions {
  /**
   * One URL, or a list to fail over between: `amqp://user:password@host:5672/vhost`, `amqps://…` for TLS, or
   * `memory://name` for the in-process broker. Percent-encode `/`, `?`, `@` and `%` in the credentials and the vhost.
   * The query may have `heartbeat`, `frame_max`, `channel_max` and `auth_mechanism=external`. What is left out is
   * `guest:guest`, `localhost`, the usual port and the vhost `/`.
   */
  url: string | readonly string[];
  /**
   * For `amqps://` URLs. With an `amqp://` URL it is an error, since nothing would be encrypted. Default: verify the
   * broker against the authorities that Node.js trusts.
   */
  tls?: TlsOptions;
  /**
   * Asked at every connect, and before a token expires. If it throws or hangs, it is asked again. Default: the
   * credentials in the URL, where a token cannot be renewed.
   */
  credentials?: () => Credentials | PromiseLike<Credentials>;
  /**
   * `false` declares nothing but ephemeral queues, for brokers whose operators own the topology. Run `declare()`
   * beforehand, since nothing is checked: a missing exchange shows at the first publish, and a missing binding not at
   * all. Default: `true`.
   */
  declare?: boolean;
  /**
   * How the names of the delay queues and exchanges begin. The services of a vhost share those. A full queue with
   * `reject-publish` can stall them for all, so give those who delay messages for one a prefix of their own.
   * Default: `"hopline.delay"`.
   */
  delayPrefix?: string;
}
