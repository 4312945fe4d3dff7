// The static table and the forms of a field in HPACK (RFC 7541, section 6 and appendix A).

import staticTable from "hpack.js/lib/hpack/static-table.js";

/** The entry of index 1 comes first. */
export const STATIC_TABLE = staticTable.table as readonly { name: string; value: string }[];
/** The index of the dynamic table's newest entry. */
export const FIRST_DYNAMIC_INDEX = STATIC_TABLE.length + 1;
/** The size that both dynamic tables begin with. We never use a larger one. */
export const TABLE_SIZE = 4096;

// The highest bit that is set in a first byte tells the form, and an integer takes the other bits.
/** A whole entry of a table. */
export const INDEXED = 0x80;
export const INDEXED_BITS = 7;
/** A name's index or 0 and a name, then a value. The field is added to the dynamic table. */
export const INSERTED = 0x40;
export const INSERTED_BITS = 6;
/** A new size of the dynamic table. */
export const RESIZE = 0x20;
export const RESIZE_BITS = 5;
/** A field that is spelt out, and not added to the dynamic table. */
export const LITERAL = 0x00;
export const LITERAL_BITS = 4;

/** A string begins with this flag and its length. */
export const HUFFMAN = 0x80;
export const STRING_BITS = 7;
