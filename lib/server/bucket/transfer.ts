// Files into a bucket and out of it. A large one goes up in parts, and each is checked as it comes down.

import { createHash } from "node:crypto";
import { DamageError } from "../../errors.ts";
import { flush } from "../../system/flush.ts";
import { noteGarbage } from "../../system/garbage.ts";
import { writeAll } from "../store/files.ts";
import { TaskPool } from "../task_queue.ts";
import { type Bucket, BucketError, elementsOf, textIn } from "./client.ts";

/** S3 takes up to 10,000 parts, of 5 MiB or more. */
const [PART_BYTES, MOST_PARTS] = [8 << 20, 10_000];
/** How long a bucket may take to join the parts, and how long a download may stall. */
const [JOINING_MS, STALL_MS] = [600_000, 15_000];
/** For all uploads of a process, since each part is in memory while it is sent. */
const partsUnderWay = new TaskPool(4);

/** A file in a bucket. */
export interface StoredFile {
  key: string;
  bytes: number;
  sha256: string;
}

/** The bucket lacks a file, or has other bytes for it. */
export class LostFile extends DamageError {}

/** Resolves once the whole file is there. A failure leaves no part behind, if the bucket still answers. */
export async function uploadFile(bucket: Bucket, key: string, path: string): Promise<StoredFile> {
  using file = await Deno.open(path);
  const bytes = (await file.stat()).size;
  const size = Math.max(PART_BYTES, Math.ceil(bytes / MOST_PARTS));
  const hash = createHash("sha256");
  let reading: Promise<unknown> = Promise.resolve();
  // Parts are read in the order in which they get their turns, which is their own.
  const readPart = (number: number) => {
    const part = reading.then(() => readExactly(file, Math.min(size, bytes - (number - 1) * size)));
    reading = part.then((content) => hash.update(content), () => {});
    return part;
  };
  if (bytes <= size) await partsUnderWay.add(async () => bucket.write(key, await readPart(1)));
  else await uploadParts(bucket, key, Math.ceil(bytes / size), readPart);
  return { key, bytes, sha256: hash.digest("hex") };
}

async function uploadParts(
  bucket: Bucket,
  key: string,
  count: number,
  readPart: (number: number) => Promise<Uint8Array>,
) {
  const begun = await bucket.ask(
    { method: "POST", key, query: { uploads: "" }, body: "" },
    (answer) => answer.text(),
  );
  const query = { uploadId: textIn(begun, "UploadId") ?? "" };
  try {
    // Few at a time, so that other uploads get their turns between them.
    const parts = await new TaskPool(4).map(
      Array.from({ length: count }, (_, i) => i + 1),
      (number) =>
        partsUnderWay.add(async () => {
          const request = {
            key,
            query: { partNumber: `${number}`, ...query },
            body: await readPart(number),
          };
          const etag = await bucket.ask({ method: "PUT", ...request }, ({ etag }) => etag);
          return `<Part><PartNumber>${number}</PartNumber><ETag>${etag}</ETag></Part>`;
        }),
    );
    const body = `<CompleteMultipartUpload>${parts.join("")}</CompleteMultipartUpload>`;
    await bucket.ask(
      { method: "POST", key, query, body, patienceMs: JOINING_MS },
      async (answer) => {
        // S3 sends its status before it knows how this ends.
        const code = textIn(await answer.text(), "Code");
        if (code) throw new BucketError(`it could not join the parts: ${code.slice(0, 64)}`);
      },
    );
  } catch (error) {
    // A try whose answer was lost may have joined them.
    if (await bucket.has(key).catch(() => false)) return;
    await abortUpload(bucket, key, query.uploadId).catch(() => {});
    throw error;
  }
}

/** Removes the parts of an upload. */
export async function abortUpload(bucket: Bucket, key: string, uploadId: string): Promise<void> {
  await bucket.ask({ method: "DELETE", key, query: { uploadId }, accepts: [404] }, () => {});
}

/** The uploads in parts that have not ended. MinIO lists none for a prefix, so all are asked for. */
export async function* unfinishedUploads(
  bucket: Bucket,
): AsyncGenerator<{ key: string; uploadId: string }> {
  for (let marks = {};;) {
    const page = await bucket.ask(
      { method: "GET", query: { uploads: "", ...marks } },
      (answer) => answer.text(),
    );
    for (const item of elementsOf(page, "Upload")) {
      const [key, uploadId] = [textIn(item, "Key")!, textIn(item, "UploadId")!];
      if (key.startsWith(bucket.prefix)) yield { key: key.slice(bucket.prefix.length), uploadId };
    }
    if (textIn(page, "IsTruncated") !== "true") return;
    marks = {
      "key-marker": textIn(page, "NextKeyMarker") ?? "",
      "upload-id-marker": textIn(page, "NextUploadIdMarker") ?? "",
    };
  }
}

/** Writes the file to `path`, and has it reach the disk. Throws a `LostFile` unless it is whole in the bucket. */
export function downloadFile(
  bucket: Bucket,
  { key, bytes, sha256 }: StoredFile,
  path: string,
): Promise<void> {
  return bucket.ask(
    { method: "GET", key, accepts: [404], patienceMs: STALL_MS },
    async ({ status, pieces }) => {
      if (status === 404) throw new LostFile(`${key} is not in the bucket`);
      using file = await Deno.open(path, { write: true, create: true, truncate: true });
      const hash = createHash("sha256");
      let received = 0;
      for await (const piece of pieces) {
        if ((received += piece.length) > bytes) break;
        hash.update(piece);
        await writeAll(file, piece);
        noteGarbage(piece.length);
      }
      if (received !== bytes || hash.digest("hex") !== sha256) {
        throw new LostFile(
          `${key} is damaged in the bucket`,
        );
      }
      await flush(file, path);
    },
  );
}

async function readExactly(file: Deno.FsFile, length: number): Promise<Uint8Array> {
  const part = new Uint8Array(length);
  for (let at = 0; at < length;) {
    const count = await file.read(part.subarray(at));
    if (count === null) throw new Error("the file has become shorter");
    at += count;
  }
  noteGarbage(length);
  return part;
}
