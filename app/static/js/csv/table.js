// A first look at a file, to show it and to offer its columns. The service does the real reading.

import { FileError, Source } from "./source.js";

const HEAD_BYTES = 2 ** 18;
const DELIMITERS = [",", "\t", ";", "|"];
// As far down as the service looks for a header.
const ROWS = 50;
const EXCEL_HINT = /^"?sep=([^\w\r\n"])"?\r?\n/i;
const NOT_CSV = [
  [/^(PK\x03\x04|\xd0\xcf\x11\xe0)/, "This is a workbook or an archive. Save the sheet as CSV."],
  [
    /^(PAR1\x15|ARROW1\0|\xff{4}|\x28\xb5\x2f\xfd|\s*(\{\s*"|\[\s*\{))/,
    "The page takes CSV, plain or gzipped. For JSON, Parquet, Arrow or zstd, use “sketchcore ingest”.",
  ],
];

export async function readHead(file) {
  const source = await Source.open(file);
  const head = await source.peek(HEAD_BYTES).finally(() => source.close());
  const start = String.fromCharCode(...head.subarray(0, 64));
  for (const [signature, advice] of NOT_CSV) if (signature.test(start)) throw new FileError(advice);
  return head;
}

/** UTF-16 shows in its byte-order mark, or in the zero beside each ASCII character. */
export function wideEncoding(head) {
  if (head[0] === 0xff && head[1] === 0xfe) return "utf-16le";
  if (head[0] === 0xfe && head[1] === 0xff) return "utf-16be";
  const zeros = [0, 0];
  const sample = head.subarray(0, 256);
  sample.forEach((byte, at) => (zeros[at % 2] += byte === 0));
  if (Math.max(...zeros) <= sample.length / 4) return null;
  return zeros[1] > zeros[0] ? "utf-16le" : "utf-16be";
}

/** `{names, rows, delimiter, headerLines, wide}`. `headerLines` counts any title above the names. */
export function tableIn(head, { delimiter, encoding }) {
  const wide = wideEncoding(head);
  const text = new TextDecoder(wide ?? (encoding || "utf-8")).decode(head);
  const hint = EXCEL_HINT.exec(text);
  const stated = delimiter || hint?.[1];
  const readings = (stated ? [stated] : DELIMITERS).map((mark) => {
    const records = split(text.slice(hint?.[0].length), mark);
    if (head.length === HEAD_BYTES && records.length < ROWS) records.pop();
    return { mark, records, ...headerOf(records) };
  });
  const { mark, records, at } = readings.reduce((best, each) =>
    each.score > best.score ? each : best,
  );
  if (!records.length)
    throw new FileError("The file is empty. It needs a header, then a row for each event.");
  return {
    names: records[at].cells.map((name) => name.trim()),
    rows: records.slice(at + 1).map((record) => record.cells),
    delimiter: mark,
    headerLines: records[at].lastLine + (hint ? 1 : 0),
    wide,
  };
}

/** The header is the first row that is mostly filled, as a title above the table is not. */
function headerOf(records) {
  const widths = records.map(({ cells }) => cells.length);
  const share = (width) => widths.filter((other) => other === width).length;
  const usual = widths.reduce((best, width) => (share(width) >= share(best) ? width : best), 0);
  const filled = ({ cells }) => cells.filter((cell) => cell.trim()).length;
  const most = Math.min(usual, Math.max(...records.map(filled)));
  const at = records.findIndex((record) => 2 * filled(record) > most);
  return { at, score: usual > 1 ? share(usual) + usual / 1e5 : 0 };
}

function split(text, delimiter) {
  const mark = `\\u{${delimiter.codePointAt(0).toString(16)}}`;
  const cell = new RegExp(
    ` *(?:"([^"]*(?:""[^"]*)*)"?)?([^${mark}\\r\\n]*)(${mark}|\\r\\n?|\\n|$)`,
    "guy",
  );
  const records = [];
  let cells = [];
  let line = 1;
  for (const [, quoted = "", plain, end] of text.matchAll(cell)) {
    cells.push(quoted.replaceAll('""', '"') + plain);
    line += quoted.match(/\r\n?|\n/g)?.length ?? 0;
    if (end === delimiter) continue;
    if (cells.join("").trim()) records.push({ cells, lastLine: line });
    if (records.length === ROWS) break;
    cells = [];
    line += 1;
  }
  return records;
}
