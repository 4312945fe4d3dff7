// QPACK's field sections (RFC 9204, section 4.5). We use no dynamic table, and allow clients none.

/** A field line's first byte: the highest bit that is set tells its form. */
export const Line = {
  INDEXED: 0x80,
  INDEXED_STATIC: 0x40,
  NAME_REFERENCE: 0x40,
  NAME_REFERENCE_STATIC: 0x10,
  LITERAL_NAME: 0x20,
} as const;

/** How many bits of its first byte each integer has. A string's Huffman flag is the next bit up. */
export const Bits = {
  INSERT_COUNT: 8,
  BASE: 7,
  INDEX: 6,
  NAME_INDEX: 4,
  NAME_LENGTH: 3,
  VALUE_LENGTH: 7,
} as const;

/** In a section's second byte. */
export const NEGATIVE_BASE = 0x80;
