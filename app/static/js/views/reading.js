// The controls for the service's reading options. Each has the name of its option.

import { h } from "../dom.js";
import { checkbox, field, select, zoneInput } from "../ui/fields.js";

const isText = ({ format }) => format === "csv";
export const isTable = ({ format }) => format === "csv" || format === "workbook";
const always = () => true;

const ENCODINGS = [
  ["", "Unicode"],
  ["windows-1252", "Western (windows-1252)", "cp1252"],
  ["windows-1250", "Central European (windows-1250)"],
  ["windows-1251", "Cyrillic (windows-1251)"],
  ["iso-8859-15", "Western (ISO 8859-15)"],
  ["shift_jis", "Japanese (Shift JIS)"],
  ["gb18030", "Chinese (GB18030)"],
  ["big5", "Chinese (Big5)"],
  ["euc-kr", "Korean (EUC-KR)"],
];

/**
 * `applies(preview)` says whether an option bears on a file. `shapes` marks those that change the
 * preview, and `timed` those that only a windowed collection has.
 */
export const READING = {
  format: {
    label: "Format",
    shapes: true,
    applies: ({ format }) => format === "csv" || format === "json",
    choices: [
      ["", "Detect"],
      ["csv", "Text table"],
      ["json", "JSON"],
    ],
  },
  header: {
    label: "Header",
    shapes: true,
    applies: isTable,
    choices: [
      ["", "Detect"],
      ["true", "Has a header"],
      ["false", "No header"],
    ],
  },
  delimiter: {
    label: "Delimiter",
    shapes: true,
    applies: isText,
    choices: [
      ["", "Detect"],
      [",", "Comma"],
      ["\t", "Tab"],
      [";", "Semicolon"],
      ["|", "Pipe"],
      [" ", "Space"],
    ],
  },
  quoting: {
    label: "Quotes",
    shapes: true,
    applies: isText,
    choices: [
      ["", "Detect"],
      ["double", "Doubled"],
      ["backslash", "After a backslash"],
      ["none", "Ordinary text"],
    ],
  },
  encoding: {
    label: "Encoding",
    shapes: true,
    applies: ({ format }) => format === "csv" || format === "json",
    choices: ENCODINGS,
  },
  changes: {
    label: "Records",
    applies: ({ format }) => format === "json",
    choices: [
      ["", "Events"],
      ["debezium", "Debezium row changes"],
    ],
  },
  decimal_mark: {
    label: "Decimal mark",
    applies: always,
    choices: [
      ["", "Detect"],
      ["point", "Point (1,234.5)"],
      ["comma", "Comma (1.234,5)"],
    ],
  },
  date_order: {
    label: "Date order",
    timed: true,
    applies: always,
    choices: [
      ["", "Detect"],
      ["dmy", "Day, month, year"],
      ["mdy", "Month, day, year"],
      ["ymd", "Year, month, day"],
      ["excel", "Spreadsheet serial"],
      ["epoch", "Since 1970, unit by size"],
      ["days", "Days since 1970"],
      ["seconds", "Seconds since 1970"],
      ["milliseconds", "Milliseconds since 1970"],
      ["microseconds", "Microseconds since 1970"],
      ["nanoseconds", "Nanoseconds since 1970"],
    ],
  },
  time_format: {
    label: "Time pattern",
    timed: true,
    applies: always,
    make: () =>
      h("input", {
        name: "time_format",
        placeholder: "Detect",
        title: "A strptime pattern, such as %d/%m/%Y %H:%M.",
        autocapitalize: "off",
      }),
  },
  timezone: {
    label: "Time zone",
    timed: true,
    applies: always,
    make: ({ window }) => zoneInput(window.timezone ?? "UTC"),
  },
};

/** The folded part of the form. */
export function readingOptions(collection) {
  const fields = Object.entries(READING)
    .filter(([, { timed }]) => !timed || collection.window)
    .map(([name, { label, choices, make }]) =>
      field(label, choices ? select(name, choices) : make(collection)),
    );
  const skip = checkbox("on_error", "Skip bad rows");
  return h("details", h("summary", "Reading options"), h("div.columns.tiled", fields, skip));
}
