// A file's bytes, piece by piece, with gzip undone.

/** The file cannot be used, for a reason that the user can mend. */
export class FileError extends Error {}

/** The browser cannot undo this gzip, though the service may. */
export class GzipError extends FileError {}

export class Source {
  #reader;
  #pieces = [];
  #held = 0;
  #read = 0;

  static async open(file) {
    const [first, second] = new Uint8Array(await file.slice(0, 2).arrayBuffer().catch(unreadable));
    return new Source(file, first === 0x1f && second === 0x8b);
  }

  constructor(file, gzipped) {
    this.gzipped = gzipped;
    /** How many bytes have been skipped. */
    this.offset = 0;
    this.file = file;
    this.#reader = (
      gzipped ? inflate(file, (size) => (this.#read += size)) : file.stream()
    ).getReader();
  }

  /** The next `size` bytes, or fewer at the end. */
  async peek(size) {
    while (this.#held < size) {
      const { value, done } = await this.#reader.read().catch((error) => this.#fail(error));
      if (done) break;
      this.#pieces.push(value);
      this.#held += value.length;
    }
    if (this.#pieces.length !== 1) {
      const joined = new Uint8Array(this.#held);
      this.#pieces.reduce((at, piece) => (joined.set(piece, at), at + piece.length), 0);
      this.#pieces = [joined];
    }
    return this.#pieces[0].subarray(0, size);
  }

  async skipTo(offset) {
    while (this.offset < offset) {
      const { length } = await this.peek(Math.min(offset - this.offset, 2 ** 23));
      if (!length) throw new FileError("The file is shorter than it was. Choose it again.");
      this.#pieces[0] = this.#pieces[0].subarray(length);
      this.#held -= length;
      this.offset += length;
    }
  }

  /** What share of the file lies before `offset`; for gzip, judged by the ratio so far. */
  shareBefore(offset) {
    const ratio = this.gzipped ? this.#read / (this.offset + this.#held) : 1;
    return (offset * ratio) / this.file.size;
  }

  close() {
    this.#reader.cancel().catch(() => {});
  }

  #fail(error) {
    if (!this.gzipped || error instanceof DOMException) unreadable();
    throw new GzipError(
      "The browser cannot decompress this file: it is damaged, or is several gzip files joined. Decompress it first, or use “sketchcore ingest”.",
    );
  }
}

export function unreadable() {
  throw new FileError("The file cannot be read. If it has changed or moved, choose it again.");
}

// Small slices keep the count of bytes read close to what has come out, and memory bounded.
function inflate(file, onRead) {
  const SLICE = 2 ** 16;
  let at = 0;
  const slices = new ReadableStream({
    async pull(controller) {
      if (at >= file.size) return controller.close();
      const slice = await file.slice(at, (at += SLICE)).arrayBuffer();
      onRead(slice.byteLength);
      controller.enqueue(new Uint8Array(slice));
    },
  });
  return slices.pipeThrough(new DecompressionStream("gzip"));
}
