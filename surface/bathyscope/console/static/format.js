// Numbers as the operator reads them. A map without scale has "units", and never metres.

export const length = (value, metric) => `${value.toFixed(value < 10 ? 2 : 1)} ${metric ? "m" : "units"}`;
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
