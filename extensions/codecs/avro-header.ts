const seed = 0xc15d213aa4d7a795n;

/** The ten bytes that begin Avro's single-object encoding: a marker, and the CRC-64-AVRO of the canonical schema. */
export function singleObjectHeader(canonicalSchema: string): Buffer {
  let fingerprint = seed;
  for (const byte of Buffer.from(canonicalSchema)) {
    fingerprint ^= BigInt(byte);
    for (let bit = 0; bit < 8; bit++) fingerprint = (fingerprint >> 1n) ^ (fingerprint & 1n ? seed : 0n);
  }
  const header = Buffer.alloc(10);
  header.writeUInt16BE(0xc301);
  header.writeBigUInt64LE(fingerprint, 2);
  return header;
}
