// Talking to the program. The page asks and the program answers, so a slow page only ever sees fewer updates.

import { toast } from "./dom.js";

const PATIENCE_MS = 20000;
const LEAST_PAUSE_MS = 50;

export const address = (route, query = {}) =>
  `api/${route}?${new URLSearchParams(Object.entries(query).filter(([, value]) => value != null))}`;

async function request(url, options) {
  const response = await fetch(url, { ...options, signal: AbortSignal.timeout(PATIENCE_MS) });
  if (!response.ok) throw new Error(await response.text(), { cause: "refused" });
  return response;
}

export const ask = async (route, query) => (await request(address(route, query))).json();
export const askPicture = async (route, query) =>
  createImageBitmap(await (await request(address(route, query))).blob());

/** Change something. Says whether that worked, and if not, tells the operator why. */
export async function order(method, route, body = {}) {
  try {
    await request(`api/${route}`, {
      method,
      headers: { "Content-Type": "application/json" },
      body: JSON.stringify(body),
    });
    return true;
  } catch (error) {
    toast(error.cause === "refused" ? error.message : "Bathyscope did not answer. Try again.");
    return false;
  }
}

/** Runs a task again and again, never two at once, with a pause between that `hurry` cuts short. */
export class Poll {
  #waitingSince = null; // the first attempt since the last that succeeded
  #hurried = false;
  #wake = () => {};

  constructor(pauseMs) {
    this.pauseMs = pauseMs;
  }

  async run(task) {
    for (;;) {
      this.#hurried = false;
      this.#waitingSince ??= performance.now();
      try {
        await task();
        this.#waitingSince = null;
      } catch (error) {
        console.warn(error);
      }
      await new Promise((rested) => setTimeout(rested, LEAST_PAUSE_MS));
      if (this.#hurried) continue;
      await new Promise((wake) => {
        this.#wake = wake;
        setTimeout(wake, document.hidden || this.#waitingSince ? 1000 : this.pauseMs - LEAST_PAUSE_MS);
      });
    }
  }

  /** Not the time since the last answer: a browser lets a tab in the background ask only once a minute. */
  get silenceS() {
    return this.#waitingSince ? (performance.now() - this.#waitingSince) / 1000 : 0;
  }

  hurry() {
    this.#hurried = true;
    this.#wake();
  }
}
