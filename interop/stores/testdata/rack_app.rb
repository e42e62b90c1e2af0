# The shop on redis-rack.

require "json"
require "net/http"
require "rack"
require "rack/session/redis"

DSM = Redis.new(url: ENV["REDIS_URL"])

shop = lambda do |env|
  request = Rack::Request.new(env)
  session = request.session
  case request.path
  when "/login"
    user, sid = request.GET.values_at("user", "sid")
    DSM.call("DSM.LOGOUT", session["dsm"]) if session["dsm"]
    session["dsm"] = DSM.call("DSM.LOGIN", user, "ERA", sid)
    session["user"] = user
    request.session_options[:renew] = true
  when "/add"
    cart = session["cart"] || []
    Net::HTTP.get(URI(ENV["GATE_URL"])) if request.GET.key?("slow")
    session["cart"] = cart + [request.GET["item"]]
  when "/renew"
    request.session_options[:renew] = true
  when "/logout"
    DSM.call("DSM.LOGOUT", session["dsm"]) if session["dsm"]
    session.destroy
  end
  [200, {"Content-Type" => "application/json"}, [{user: session["user"] || "", cart: session["cart"] || []}.to_json]]
end

app = Rack::Builder.app do
  use Rack::Session::Redis, redis_server: ENV["REDIS_URL"], expire_after: 86_400
  run shop
end
Rack::Handler::WEBrick.run(app, Host: "127.0.0.1", Port: ENV["PORT"].to_i)
