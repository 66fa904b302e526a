// Sends a file: whole, and so all or nothing, if it fits in a request, and otherwise in parts.
//
// A part is the file's header and a run of whole records. Its Idempotency-Key names the upload and
// the bytes, and the journal makes the same cuts again, so sending one twice never counts it twice.

import { ApiError, collectionPath, request } from "../api.js";
import { cutRecords, sizeOfLines } from "./cut.js";
import { MAX_BODY_BYTES } from "./limits.js";
import { Source } from "./source.js";

// Well over the longest record, and small enough for steady progress.
const PART_BYTES = 8 * 2 ** 20;
const ATTEMPTS = 6;
const PASSING = [0, 408, 429, 502, 503, 504];
const CAUSES_KEPT = 10;

/** `report({share, storing, waiting})` follows the progress. The journal holds the outcome. */
export async function sendFile({ collection, file, head, table, query, journal, signal, report }) {
  const source = await Source.open(file);
  const header = head.subarray(0, sizeOfLines(head, table.headerLines, table.wide));
  const path = collectionPath(collection.name, "/updates");
  const layout = { ...table, watched: table.names.indexOf(query.delta_field) };
  if (!journal.parts) journal.save({ offset: header.length, lines: table.headerLines });
  try {
    while (!journal.done) {
      await source.skipTo(journal.offset);
      const part = await nextPart(source, header, layout, journal);
      if (part.marked && !part.whole && !query.decimal_mark) throw needsDecimalMark();
      const [from, to] = [journal.offset, journal.offset + part.size].map((at) =>
        source.shareBefore(at),
      );
      const onProgress = (sent) =>
        report({ share: from + sent * (to - from), storing: sent === 1 });
      const headers = {
        "Content-Type": "text/csv",
        "Idempotency-Key": `page-${journal.id}-${journal.offset}-${part.size}`,
      };
      const post = () =>
        request("POST", path, { query, body: part.body, headers, signal, onProgress });
      const renumber = (text) =>
        text.replace(
          /^line (\d+)/,
          (_, line) => `line ${Number(line) + journal.lines - table.headerLines}`,
        );
      try {
        record(journal, part, await persist(post, journal, signal, report), renumber);
      } catch (error) {
        if (!(error instanceof ApiError)) throw error;
        error.message = renumber(error.message);
        if (!isTooMuch(error) || part.records < 2) throw error;
        journal.save({ mostRecords: Math.ceil(part.records / 2) });
      }
    }
  } finally {
    source.close();
  }
}

async function nextPart(source, header, layout, journal) {
  const take = async (limit) => {
    const ahead = await source.peek(limit + 1);
    const cut = cutRecords(ahead.subarray(0, limit), {
      ...layout,
      most: journal.mostRecords,
      last: ahead.length <= limit,
    });
    return { ...cut, bytes: ahead.subarray(0, cut.size), last: cut.size === ahead.length };
  };
  if (!journal.parts) {
    const all = await take(MAX_BODY_BYTES - header.length);
    if (all.last && source.file.size <= MAX_BODY_BYTES)
      return { ...all, whole: true, body: source.file };
  }
  const part = await take(PART_BYTES);
  return { ...part, body: new Blob([header, part.bytes]) };
}

/** The service infers the mark from each request alone, so two parts could read 1.234 differently. */
function needsDecimalMark() {
  return new ApiError(
    422,
    "invalid_event",
    "this file goes in several parts, and all must read their amounts alike; say how with decimal_mark=point or decimal_mark=comma",
  );
}

/** Too many rows for this collection or for a proxy, as opposed to one row that is too long. */
const isTooMuch = ({ status, code, message }) =>
  (status === 413 || code === "limit_exceeded") && !/^line |columns/.test(message);

async function persist(post, journal, signal, report) {
  for (let attempt = 1; ; attempt++) {
    const wasInDoubt = journal.inDoubt;
    journal.save({ inDoubt: true });
    try {
      return await post();
    } catch (error) {
      // A refusal stores nothing, but says nothing of an earlier attempt.
      if (error.status >= 400 && error.status < 500)
        journal.save({ inDoubt: wasInDoubt && !isVerdict(error) });
      if (!PASSING.includes(error.status) || attempt === ATTEMPTS) throw error;
      const seconds = Math.max(error.retryAfter || 0, 2 ** (attempt - 2));
      report({ waiting: error });
      await sleep(seconds * 1000, signal);
    }
  }
}

/** The part itself is at fault, so no earlier attempt can have stored it either. */
const isVerdict = ({ status, code }) =>
  [413, 415, 422].includes(status) && code !== "idempotency_key_reused";

function sleep(milliseconds, signal) {
  return new Promise((resolve, reject) => {
    setTimeout(resolve, milliseconds);
    signal.addEventListener("abort", () => reject(signal.reason), { once: true });
  });
}

function record(journal, part, receipt, renumber) {
  const sum = journal.receipt;
  journal.save({
    offset: journal.offset + part.size,
    lines: journal.lines + part.lines,
    parts: journal.parts + 1,
    inDoubt: false,
    done: part.last,
    receipt: {
      applied: sum.applied + receipt.applied,
      skipped: sum.skipped + receipt.skipped,
      rounded: sum.rounded + receipt.rounded,
      // Parts may share streams, so only the largest count is certain.
      streams: Math.max(sum.streams, receipt.streams),
      causes: [...sum.causes, ...receipt.causes.map(renumber)].slice(0, CAUSES_KEPT),
      warnings: [...new Set([...sum.warnings, ...receipt.warnings])],
    },
  });
}
