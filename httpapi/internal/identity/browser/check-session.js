// The provider's frame of OpenID Connect Session Management. It reads no cookie
// and no storage: session_state names the session, and the one origin and
// client that may ask about it.
"use strict";

addEventListener("message", async ({ data, origin, source }) => {
  if (!source || origin === "null") return;
  const answer = await check(data, origin);
  if (answer) source.postMessage(answer, origin);
});

// check returns nothing while the cluster cannot say, and the page asks again.
// "changed" would log the user out, and "error" stops most libraries for good.
async function check(message, origin) {
  const space = typeof message === "string" ? message.lastIndexOf(" ") : -1;
  if (space < 1) return "error";
  try {
    const response = await fetch("session-status", {
      method: "POST",
      credentials: "omit",
      signal: AbortSignal.timeout(10_000),
      body: JSON.stringify({ client_id: message.slice(0, space), session_state: message.slice(space + 1), origin }),
    });
    if (response.status === 400 || response.status === 413) return "error";
    if (!response.ok) return undefined;
    return (await response.json()).state === "active" ? "unchanged" : "changed";
  } catch {
    return undefined;
  }
}
