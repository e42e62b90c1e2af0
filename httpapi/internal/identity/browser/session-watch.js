// Tells a page when its session is about to time out, or has ended.

const statusURL = new URL("session-status", import.meta.url);
const shortestPause = 0.25; // seconds

/**
 * Watches a session until it ends or stop() is called. Watching is not activity.
 * All times are in seconds.
 *
 * @param {object} options
 * @param {string} options.sessionState From POST /oidc/session-state, for this page's origin.
 * @param {number} [options.warnBefore] How long before the deadline to call onExpiring.
 * @param {number} [options.interval] The longest pause between checks.
 * @param {(status: {expiresIn: number, extendable: boolean}) => void} [options.onExpiring]
 * @param {(status: {expiresIn: number}) => void} [options.onExtended] The warning is over.
 * @param {(status: {state: "revoked" | "expired" | "unknown"}) => void} [options.onEnded]
 * @param {(error: Error) => void} [options.onError] A check failed. Checks go on, unless sessionState was refused.
 * @returns {{check: () => Promise<void>, stop: () => void}} check() asks at once.
 */
export function watchSession({ sessionState, warnBefore = 60, interval = 5, onExpiring, onExtended, onEnded, onError }) {
  if (typeof sessionState !== "string" || !sessionState) throw new TypeError("sessionState must be a string");
  if (!(interval > 0 && warnBefore >= 0)) throw new RangeError("interval and warnBefore must be numbers of seconds");

  const stopped = new AbortController();
  let timer;
  let latest = 0; // only the newest check may report
  let warned = false;

  function stop() {
    stopped.abort();
    clearTimeout(timer);
  }

  function checkIn(seconds) {
    timer = setTimeout(check, 1000 * Math.max(shortestPause, Math.min(seconds, interval)));
  }

  async function check() {
    if (stopped.signal.aborted) return;
    clearTimeout(timer);
    const turn = ++latest;
    const { status, error, final } = await ask(sessionState);
    if (turn !== latest || stopped.signal.aborted) return;
    if (status) return report(status);
    if (final) stop();
    else checkIn(interval);
    onError?.(error);
  }

  // The next check is set before any callback runs, in case that throws.
  function report({ state, expires_in: expiresIn, extendable }) {
    if (state !== "active") {
      stop();
      onEnded?.({ state });
      return;
    }
    const warnedBefore = warned;
    warned = expiresIn <= warnBefore;
    checkIn(warned ? expiresIn : expiresIn - warnBefore);
    if (warned && !warnedBefore) onExpiring?.({ expiresIn, extendable });
    if (!warned && warnedBefore) onExtended?.({ expiresIn });
  }

  // Browsers slow the timers of a hidden tab, so look again when it returns.
  document.addEventListener("visibilitychange", () => document.hidden || check(), { signal: stopped.signal });
  check();
  return { check, stop };
}

async function ask(sessionState) {
  try {
    const response = await fetch(statusURL, {
      method: "POST",
      credentials: "omit",
      signal: AbortSignal.timeout(10_000),
      body: JSON.stringify({ session_state: sessionState, origin: location.origin }),
    });
    const body = await response.json();
    return response.ok ? { status: body } : { error: new Error(body.detail), final: response.status === 400 };
  } catch (error) {
    return { error };
  }
}
