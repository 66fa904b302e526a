// Finds where records end, without decoding: the bytes that are sent are the file's own.

const [LF, CR, SPACE, QUOTE, COMMA, POINT] = [...'\n\r ",.'].map((mark) => mark.charCodeAt(0));
const [FIELD_START, PLAIN, QUOTED, CLOSED] = [0, 1, 2, 3];

function unitsOf(bytes, wide) {
  if (!wide) return { width: 1, length: bytes.length, unit: (at) => bytes[at] };
  const [low, high] = wide === "utf-16le" ? [0, 1] : [1, 0];
  return {
    width: 2,
    length: bytes.length >> 1,
    unit: (at) => bytes[2 * at + low] | (bytes[2 * at + high] << 8),
  };
}

/** The size of the first `count` lines. */
export function sizeOfLines(bytes, count, wide) {
  const { width, length, unit } = unitsOf(bytes, wide);
  let at = 0;
  for (let lines = 0; at < length && lines < count; at++) {
    if (unit(at) === LF || (unit(at) === CR && unit(at + 1) !== LF)) lines++;
  }
  return at < length ? at * width : bytes.length;
}

/**
 * The longest run of at most `most` whole records: `{size, lines, records, marked}`. `marked` says
 * that column `watched` holds a point or a comma. `last` says that the file ends with these bytes.
 *
 * As in the service, a quote opens a field only at its start, so 12" pipe is plain text.
 */
export function cutRecords(bytes, { delimiter, wide, watched, most, last }) {
  const { width, length, unit } = unitsOf(bytes, wide);
  const separator = delimiter.charCodeAt(0);
  const cut = { size: 0, lines: 0, records: 0, marked: false };
  let [state, column, lines] = [FIELD_START, 0, 0];
  for (let at = 0; at < length && cut.records < most; at++) {
    const code = unit(at);
    // A CR at the very end may be half of a CRLF.
    const endsLine = code === LF || (code === CR && at + 1 < length && unit(at + 1) !== LF);
    if (endsLine) lines++;
    if (state !== QUOTED && code === separator) {
      state = FIELD_START;
      column++;
      continue;
    }
    if (column === watched && (code === POINT || code === COMMA)) cut.marked = true;
    if (state === QUOTED) {
      if (code === QUOTE) state = CLOSED;
    } else if (endsLine) {
      state = FIELD_START;
      column = 0;
      cut.size = (at + 1) * width;
      cut.lines = lines;
      cut.records++;
    } else if (code === QUOTE && state !== PLAIN) {
      state = QUOTED;
    } else if (code !== SPACE || state !== FIELD_START) {
      state = PLAIN;
    }
  }
  // With no end in sight the record is too long or its quote never closes; the service says which.
  if ((last && cut.records < most) || !cut.size) cut.size = bytes.length;
  return cut;
}
