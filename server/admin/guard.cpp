#include "admin/guard.h"

#include <openssl/crypto.h>
#include <openssl/evp.h>
#include <openssl/sha.h>

#include <array>

#include "base/text.h"
#include "config/endpoint.h"

namespace ringside::admin {
namespace {

const unsigned char* as_bytes(std::string_view text) {
  return reinterpret_cast<const unsigned char*>(text.data());
}

// Digests are compared, so that the time taken tells nothing of the token's bytes.
bool is_token(std::string_view shown, std::string_view token) {
  std::array<unsigned char, SHA256_DIGEST_LENGTH> a{};
  std::array<unsigned char, SHA256_DIGEST_LENGTH> b{};
  return SHA256(as_bytes(shown), shown.size(), a.data()) != nullptr &&
         SHA256(as_bytes(token), token.size(), b.data()) != nullptr &&
         CRYPTO_memcmp(a.data(), b.data(), a.size()) == 0;
}

// A bearer token, or the password of a Basic login, which is what a browser can ask its user for.
std::string token_in(std::string_view authorization) {
  const std::string_view scheme = authorization.substr(0, authorization.find(' '));
  const std::string_view rest = authorization.substr(authorization.rfind(' ') + 1);
  if (scheme.size() == authorization.size()) return {};
  if (is_word(scheme, "bearer")) return std::string(rest);
  if (!is_word(scheme, "basic")) return {};
  std::string login(rest.size(), '\0');
  const int size = EVP_DecodeBlock(reinterpret_cast<unsigned char*>(login.data()), as_bytes(rest),
                                   static_cast<int>(rest.size()));
  const int padding = int{rest.ends_with('=')} + int{rest.ends_with("==")};
  login.resize(std::max(size - padding, 0));
  const std::size_t colon = login.find(':');
  return colon == std::string::npos ? "" : login.substr(colon + 1);
}

// A web site can point a name of its own at 127.0.0.1, and then read what that name serves. It
// cannot do so with localhost or an IP address. Browsers always send a Host.
bool is_rebindable(std::string_view host) {
  if (host.starts_with('[')) return false;
  const std::string name = to_lower(host.substr(0, host.find(':')));
  return name != "localhost" && name.find_first_not_of("0123456789.") != std::string::npos;
}

}  // namespace

net::HttpResponse plain(int status, std::string_view text) {
  return {status, "text/plain; charset=utf-8", std::string(text) + "\n"};
}

std::optional<net::HttpResponse> turn_away(const config::Config& config,
                                           const net::HttpRequest& request) {
  if (!config.admin_token.empty()) {
    if (is_token(token_in(request.authorization), config.admin_token)) return std::nullopt;
    net::HttpResponse response = plain(
        401, request.authorization.empty()
                 ? "this needs the admin token, as a bearer token or as the password of any user"
                 : "the admin token is wrong");
    response.headers = "WWW-Authenticate: Basic realm=\"ringside admin token\"\r\n";
    return response;
  }
  const std::optional<Address>& address = config.admin_listen;
  if (!address || !config::is_local(*address)) {
    return plain(403,
                 "admin.listen is not on loopback, so only /metrics, /healthz and /readyz are "
                 "served until admin.token, token_file or token_env is set");
  }
  if (!address->is_unix() && is_rebindable(request.host)) {
    return plain(403,
                 "with no admin.token, this is served only as localhost or by IP address, and "
                 "under no other host name");
  }
  return std::nullopt;
}

}  // namespace ringside::admin
