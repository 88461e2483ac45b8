// The admin server's routes. All are read-only.
#pragma once

#include "admin/subject.h"
#include "net/http_server.h"

namespace ringside::admin {

net::HttpResponse respond(const Subject& subject, const net::HttpRequest& request);

}  // namespace ringside::admin
