// Talking to the program. The page asks and the program answers, so a slow page only ever sees fewer updates.

import { toast } from "./dom.js";

const PATIENCE_MS = 20000;

export const address = (route, query = {}) =>
  `api/${route}?${new URLSearchParams(Object.entries(query).filter(([, value]) => value != null))}`;

async function request(url, options) {
  const response = await fetch(url, { ...options, signal: AbortSignal.timeout(PATIENCE_MS) });
  if (!response.ok) throw new Error(await response.text(), { cause: "refused" });
  return response;
}

export const ask = async (route, query) => (await request(address(route, query))).json();
export const askPicture = async (route, query) => createImageBitmap(await (await request(address(route, query))).blob());

/** Change something. Says whether that worked, and if not, tells the operator why. */
export async function order(method, route, body = {}) {
  try {
    await request(`api/${route}`, { method, headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) });
    return true;
  } catch (error) {
    toast(error.cause === "refused" ? error.message : "Bathyscope did not answer. Try again.");
    return false;
  }
}

/** Runs a task again and again, never two at once, with a pause between that `hurry` cuts short. */
export class Poll {
  answeredAt = performance.now();
  failed = false;
  #hurried = false;
  #wake = () => {};

  constructor(pauseMs) {
    this.pauseMs = pauseMs;
  }

  async run(task) {
    for (;;) {
      this.#hurried = false;
      try {
        await task();
        this.answeredAt = performance.now();
        this.failed = false;
      } catch (error) {
        if (!this.failed) console.warn(error);
        this.failed = true;
      }
      if (this.#hurried && !this.failed) continue;
      await new Promise((wake) => {
        this.#wake = wake;
        setTimeout(wake, document.hidden || this.failed ? 1000 : this.pauseMs);
      });
    }
  }

  get silenceS() {
    return (performance.now() - this.answeredAt) / 1000;
  }

  hurry() {
    this.#hurried = true;
    this.#wake();
  }
}
