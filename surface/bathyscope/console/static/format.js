// Numbers as the operator reads them. A map without scale has "units", and never metres.

/** As `format_length` in survey/units.py. */
export function length(value, metric) {
  if (!metric) return `${figure(value)} ${value === 1 ? "unit" : "units"}`;
  return value > 0 && value < 0.1 ? `${figure(1000 * value)} mm` : `${figure(value)} m`;
}

function figure(value) {
  if (value >= 99.5) return Math.round(value).toLocaleString("en");
  return String(Number(value.toPrecision(value >= 1 ? 3 : 2)));
}

export const count = (number, noun) => `${number} ${noun}${number === 1 ? "" : "s"}`;

export function clock(seconds) {
  const whole = Math.max(0, Math.floor(seconds));
  const two = (number) => String(number).padStart(2, "0");
  const minutes = Math.floor(whole / 60);
  return `${minutes < 60 ? minutes : `${Math.floor(minutes / 60)}:${two(minutes % 60)}`}:${two(whole % 60)}`;
}

/** The largest of 1, 2, 5, 10, 20... times a power of ten that is no more than `limit`. */
export function roundDown(limit) {
  const power = 10 ** Math.floor(Math.log10(limit));
  return Number((power * [5, 2, 1].find((step) => step * power <= limit * (1 + 1e-9))).toPrecision(1));
}
