// The choice of a file's columns and of how to read them, above a preview.

import { tableIn } from "../csv/table.js";
import { fill, h } from "../dom.js";
import { checkbox, field, options, select, showField } from "../ui/fields.js";

const PREVIEW = { rows: 6, columns: 40 };
// No column's name is blank once trimmed, so this stands for "no column".
const NO_COLUMN = " ";
const ROLES = {
  stream: {
    label: "Stream",
    hint: "What is compared",
    without: "One stream for all rows",
    like: /stream|country|region|store|user|customer|host|source/i,
  },
  key: {
    label: "Key",
    hint: "What is counted",
    like: /key|stock|sku|product|item|word|term|url|path/i,
  },
  delta: {
    label: "Delta",
    hint: "By how much",
    without: "Count each row as 1",
    like: /delta|quantity|qty|amount|count$|value|bytes/i,
  },
  time: {
    label: "Time",
    hint: "When",
    without: "Time of arrival",
    like: /time|date|^ts$|^day$|[_ ]at$/i,
  },
};
const ENCODINGS = [
  "windows-1252",
  "windows-1250",
  "windows-1251",
  "iso-8859-15",
  "shift_jis",
  "gb18030",
  "big5",
  "euc-kr",
];
const READING = {
  delimiter: [
    "Delimiter",
    [
      ["", "Detect"],
      [",", "Comma"],
      ["\t", "Tab"],
      [";", "Semicolon"],
      ["|", "Pipe"],
    ],
  ],
  encoding: ["Encoding", [["", "UTF-8 or UTF-16"], ...ENCODINGS.map((name) => [name, name])]],
  decimal_mark: [
    "Decimal mark",
    [
      ["", "Detect"],
      ["point", "Point: 1,234.5"],
      ["comma", "Comma: 1.234,5"],
    ],
  ],
  date_order: [
    "Date order",
    [
      ["", "Detect"],
      ["dmy", "Day, month, year"],
      ["mdy", "Month, day, year"],
      ["ymd", "Year, month, day"],
      ["excel", "Spreadsheet serial"],
      ["epoch", "Since 1970"],
    ],
  ],
};
// These decide which events the stored rows became, or where the next part starts.
const FIXED_ONCE_STORED = [
  "stream_field",
  "key_field",
  "delta_field",
  "time_field",
  "stream",
  "delimiter",
  "timezone",
];

export function columnsForm(collection, head, remembered) {
  const roles = Object.keys(ROLES).filter((role) => role !== "time" || collection.window);
  const preview = h("div.scroll", { tabindex: 0, role: "group", "aria-label": "Preview" });
  const reading = Object.entries(READING).filter(
    ([name]) => name !== "date_order" || collection.window,
  );
  const more = h(
    "details",
    h("summary", "Reading options"),
    h(
      "div.columns",
      reading.map(([name, [label, choices]]) => field(label, select(name, choices))),
      collection.window && field("Time zone", h("input", { name: "timezone", placeholder: "UTC" })),
      checkbox("skip", "Skip bad rows"),
    ),
  );
  const pickers = roles.map((role) =>
    field(
      ROLES[role].label,
      h("select", { name: `${role}_field`, required: true }),
      ROLES[role].hint,
    ),
  );
  const named = field("Stream name", h("input", { name: "stream", required: true }));
  const node = h(
    "fieldset.stack",
    { "aria-label": "Columns" },
    h("div.columns", pickers, named),
    preview,
    more,
  );
  const controls = node.elements;
  const columnOf = (role) => controls[`${role}_field`]?.value;
  let table = null;

  function readTable() {
    table = tableIn(head, {
      delimiter: controls.delimiter.value,
      encoding: controls.encoding.value,
    });
    const names = [...new Set(table.names.filter(Boolean))];
    const taken = new Set();
    for (const role of roles) {
      const { without, like } = ROLES[role];
      const control = controls[`${role}_field`];
      const own = names.find((name) => name.toLowerCase() === role);
      const guess = own ?? names.find((name) => like.test(name) && !taken.has(name));
      // The service reads a column called stream or time whether or not it is named.
      const optional = without && (!own || role === "delta");
      fill(
        control,
        options([
          ["", "Choose…"],
          ...names.map((name) => [name, name]),
          ...(optional ? [[NO_COLUMN, without]] : []),
        ]),
      );
      control.value = guess ?? "";
      taken.add(guess);
    }
  }

  /** Another encoding may change the columns' names, but not which were chosen. */
  function respell() {
    const chosen = roles.map((role) => controls[`${role}_field`].selectedIndex);
    readTable();
    roles.forEach((role, at) => (controls[`${role}_field`].selectedIndex = chosen[at]));
  }

  function showPreview() {
    showField(controls.stream, columnOf("stream") === NO_COLUMN);
    controls.stream.disabled ||= controls.stream_field.disabled;
    fill(
      preview,
      previewOf(table, (name) => roles.filter((role) => name && columnOf(role) === name)),
    );
  }

  function restore() {
    for (const [name, value] of Object.entries(remembered ?? {})) {
      controls[name][name === "skip" ? "checked" : "value"] = value;
    }
  }

  node.addEventListener("change", ({ target }) => {
    target.removeAttribute("aria-invalid");
    if (target.name === "delimiter") readTable();
    if (target.name === "encoding") respell();
    showPreview();
  });
  // Before, for the options that shape the table; after, for the columns that it offers.
  restore();
  readTable();
  restore();
  showPreview();

  const choices = () =>
    Object.fromEntries(
      [...controls].map((c) => [c.name, c.type === "checkbox" ? c.checked : c.value]),
    );

  return {
    node,
    choices,
    table: () => table,
    query: () => queryOf(choices(), table),
    lock({ all, stored }) {
      node.disabled = all;
      for (const name of FIXED_ONCE_STORED) if (controls[name]) controls[name].disabled = stored;
      showPreview();
    },
    /** Opens the option that a message names as the way out, if any, and returns its label. */
    settle(message) {
      const control =
        controls[
          /\b(decimal_mark|date_order|encoding|delimiter|timezone)(=| must)/.exec(message)?.[1]
        ];
      if (!control) return null;
      more.open = true;
      control.setAttribute("aria-invalid", "true");
      control.focus();
      return control.labels[0].textContent;
    },
    showOptions: () => (more.open = true),
  };
}

function queryOf({ skip, stream, ...query }, table) {
  const oneStream = query.stream_field === NO_COLUMN;
  return {
    ...query,
    stream: oneStream && stream,
    stream_field: !oneStream && query.stream_field,
    delta_field: query.delta_field === NO_COLUMN ? "none" : query.delta_field,
    time_field: query.time_field !== NO_COLUMN && query.time_field,
    // What the preview shows is what is read, and what the parts were cut by.
    delimiter: table.delimiter,
    on_error: skip && "skip",
  };
}

function previewOf({ names, rows }, rolesOf) {
  const shown = names.slice(0, PREVIEW.columns);
  const tag = (kind, name) => (rolesOf(name).length ? `${kind}.chosen` : kind);
  const heading = (name) =>
    h(
      tag("th", name),
      name,
      rolesOf(name).map((role) => [" ", h("span.tag", role)]),
    );
  const line = (cells) =>
    h(
      "tr",
      shown.map((name, at) => h(tag("td", name), cells[at])),
    );
  return h(
    "table.preview",
    h("thead", h("tr", shown.map(heading))),
    h("tbody", rows.slice(0, PREVIEW.rows).map(line)),
  );
}
