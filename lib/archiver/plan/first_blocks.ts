const PAGE_SIZE = 1 << 16;
const DISTANCE_BITS = 3;
const MAX_DISTANCE = (1 << DISTANCE_BITS) - 1;
const MAX_TEMPLATE = 0xffff >> DISTANCE_BITS;

/**
 * With ETags each body has a block of its own, whose id follows the body's closely. So two bytes
 * are enough to find it again: its template's number, and that distance.
 */
export class FirstBlocks {
  readonly #pages: Uint16Array[] = [];
  #newestBody = 0;

  /** The block of a body that was noted with this template. */
  find(bodyId: number, template: number): number | undefined {
    const note = this.#pages[Math.floor(bodyId / PAGE_SIZE)]?.[bodyId % PAGE_SIZE];
    return note && note >> DISTANCE_BITS === template ? bodyId + (note & MAX_DISTANCE) : undefined;
  }

  /** Whether a body is new, and a block with this template can be noted for it. */
  takes(bodyId: number, template: number): boolean {
    return bodyId > this.#newestBody && template <= MAX_TEMPLATE;
  }

  note(bodyId: number, template: number, blockId: number): void {
    this.#newestBody = bodyId;
    const distance = blockId - bodyId;
    // Such a block is at worst stored twice.
    if (distance > MAX_DISTANCE) return;
    const page = this.#pages[Math.floor(bodyId / PAGE_SIZE)] ??= new Uint16Array(PAGE_SIZE);
    page[bodyId % PAGE_SIZE] = template << DISTANCE_BITS | distance;
  }
}
