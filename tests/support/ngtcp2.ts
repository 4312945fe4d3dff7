import { ngtcp2 } from "../../lib/system/ngtcp2.ts";

/** Whether `--bind-quic` is on ngtcp2 here, and not on Deno's QUIC. */
export const HAS_NGTCP2 = await Promise.try(ngtcp2).then(() => true, () => false);
