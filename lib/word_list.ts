const CHUNK_BITS = 13;
const CHUNK_SIZE = 1 << CHUNK_BITS;
const FIRST_SIZE = 16;

/** A list of up to 2^32 unsigned 32-bit numbers. It grows in chunks, so it never needs twice its size. */
export class WordList {
  length = 0;
  readonly #chunks = [new Uint32Array(FIRST_SIZE)];

  at(index: number): number {
    return this.#chunks[index >>> CHUNK_BITS][index & (CHUNK_SIZE - 1)];
  }

  push(word: number): void {
    const chunks = this.#chunks;
    const place = this.length >>> CHUNK_BITS;
    const within = this.length++ & (CHUNK_SIZE - 1);
    if (place === chunks.length) chunks.push(new Uint32Array(CHUNK_SIZE));
    else if (within === chunks[place].length) {
      const larger = new Uint32Array(2 * within);
      larger.set(chunks[place]);
      chunks[place] = larger;
    }
    chunks[place][within] = word;
  }
}
