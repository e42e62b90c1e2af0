// Calls the node that served the page. The API token lives as long as the tab;
// a client secret is exchanged for a token and never kept.

const tokenKey = 'dsm.token';

export class APIError extends Error {
  // A status of 0 means that no answer came. After a 410, state says how the session ended.
  constructor(status, message, state) {
    super(message);
    this.status = status;
    this.state = state;
  }
}

// Paths are relative to the API's root, so that a proxy may add a prefix.
async function send(path, options) {
  let response;
  try {
    response = await fetch(new URL(`../${path}`, document.baseURI), { credentials: 'omit', cache: 'no-store', ...options });
  } catch {
    throw new APIError(0, 'This node does not answer.');
  }
  const body = await response.json().catch(() => ({}));
  if (!response.ok) {
    const message = body.detail ?? body.error_description ?? `The node answered ${response.status}.`;
    throw new APIError(response.status, message, response.headers.get('DSM-State'));
  }
  return { status: response.status, date: Date.parse(response.headers.get('Date')), body };
}

export async function exchange(clientID, secret) {
  const form = new URLSearchParams({ grant_type: 'client_credentials', client_id: clientID, client_secret: secret });
  return (await send('oauth/token', { method: 'POST', body: form })).body.access_token;
}

export const savedToken = () => sessionStorage.getItem(tokenKey);

export const forgetToken = () => sessionStorage.removeItem(tokenKey);

// connect checks a token and returns the means to call the API with it.
// onRefused is called when the token stops being accepted.
export async function connect(token, onRefused) {
  if (!/^[!-~]+$/.test(token)) throw new APIError(401, 'That is not an API token.');
  const headers = { Authorization: `Bearer ${token}` };
  const { body: caller } = await send('ui/whoami', { headers });
  sessionStorage.setItem(tokenKey, token);

  async function call(path, options) {
    try {
      return await send(path, { headers, ...options });
    } catch (error) {
      if (error.status === 401 && savedToken() === token) onRefused();
      throw error;
    }
  }
  return {
    caller,
    may: (scope) => caller.scopes.includes(scope),
    // A node that hangs must show as down, not as its last good answer.
    get: (path) => call(path, { signal: AbortSignal.timeout(10000) }),
    post: (path, body) => call(path, { method: 'POST', body: JSON.stringify(body) }),
    delete: (path) => call(path, { method: 'DELETE' }),
  };
}

// poll runs step every two seconds, never two at once, until signal aborts.
// It rests while the tab is hidden.
export async function poll(signal, step) {
  while (!signal.aborted) {
    if (!document.hidden) await step();
    await new Promise((resume) => setTimeout(resume, 2000));
  }
}
