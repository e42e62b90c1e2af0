// The shop on node-redis. Debian has neither express-session nor connect-redis, so
// this keeps its own sessions with the commands that they send: GET, then SET EX if
// the session has changed and EXPIRE if not, and DEL.

const { randomUUID } = require("node:crypto");
const http = require("node:http");
const { createClient } = require("redis");

const dsm = createClient({ url: process.env.REDIS_URL });
dsm.on("error", console.error);

const lifetime = 86400;

async function regenerate(req) {
  await dsm.del("sess:" + req.sessionID);
  req.sessionID = randomUUID();
  req.session = {};
}

const routes = {
  async "/"() {},
  async "/login"(req, { user, sid }) {
    const { cart } = req.session;
    if (req.session.dsm) await dsm.sendCommand(["DSM.LOGOUT", req.session.dsm]);
    await regenerate(req);
    req.session.dsm = await dsm.sendCommand(["DSM.LOGIN", user, "ERA", sid]);
    req.session.user = user;
    req.session.cart = cart;
  },
  async "/add"(req, { item, slow }) {
    if (slow) await fetch(process.env.GATE_URL);
    req.session.cart = [...(req.session.cart ?? []), item];
  },
  async "/renew"(req) {
    const before = req.session;
    await regenerate(req);
    Object.assign(req.session, before);
  },
  async "/logout"(req) {
    if (req.session.dsm) await dsm.sendCommand(["DSM.LOGOUT", req.session.dsm]);
    await regenerate(req);
  },
};

async function handle(req, res) {
  const cookie = /\bsid=([\w-]+)/.exec(req.headers.cookie ?? "")?.[1];
  const stored = cookie && (await dsm.get("sess:" + cookie));
  req.sessionID = stored ? cookie : randomUUID();
  req.session = JSON.parse(stored ?? "{}");

  const url = new URL(req.url, "http://shop");
  await routes[url.pathname](req, Object.fromEntries(url.searchParams));

  const value = JSON.stringify(req.session);
  if (req.sessionID === cookie && value === stored) await dsm.expire("sess:" + cookie, lifetime);
  else await dsm.set("sess:" + req.sessionID, value, { EX: lifetime });
  if (req.sessionID !== cookie) res.setHeader("Set-Cookie", `sid=${req.sessionID}; Path=/; HttpOnly`);
  res.setHeader("Content-Type", "application/json");
  res.end(JSON.stringify({ user: req.session.user ?? "", cart: req.session.cart ?? [] }));
}

const server = http.createServer((req, res) => handle(req, res).catch((error) => res.writeHead(500).end(error.message)));
dsm.connect().then(() => server.listen(process.env.PORT, "127.0.0.1"));
