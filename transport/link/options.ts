/** A user name and a password, or a token in its place. */
export interface Credentials {
  username: string;
  password: string;
  /** When the token expires, as a date or in milliseconds since 1970. Default: its `exp` if it is a JWT, or else never. */
  expiresAt?: Date | number;
}

/** A certificate or a key, as text or as the bytes of its file. */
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
  /** The first wait. Each is jittered, and half as long again as the last. Default: 100. */
  initialMs?: number;
  /** The longest wait. Default: 2,000 for all URLs together; 30,000 with `maxAttempts` or a longer `initialMs`. */
  maxMs?: number;
  /** Give up after so many failures in a row. Default: never. */
  maxAttempts?: number;
}

/** How to reach a broker. */
export interface BrokerOptions {
  /** One URL, or a list to fail over between. `memory://name` is the in-process broker. */
  url: string | readonly string[];
  /** For `amqps://` URLs. Default: verify the broker against the authorities that Node.js trusts. */
  tls?: TlsOptions;
  /** Asked at every connect, and before a token expires. Default: the credentials in the URL. */
  credentials?: () => Credentials | PromiseLike<Credentials>;
  /** `false` declares nothing, for brokers whose operators own the topology. Default: `true`. */
  declare?: boolean;
  /** How the names of the delay queues and exchanges begin. Default: `"hopline.delay"`. */
  delayPrefix?: string;
}
