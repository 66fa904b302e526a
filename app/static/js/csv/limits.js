// The service's limits on one request, as in sketchcore/formats/limits.py.

export const MAX_BODY_BYTES = 32 * 2 ** 20;
export const MAX_EVENTS = 1_000_000;
