// twemproxy's twelve hashes, quirks included, as its x86 builds compute them. They decide where
// keys are stored, so they give the same on every machine.
#pragma once

#include <array>
#include <cstdint>
#include <string_view>

#include "ring/ring_spec.h"

namespace ringside {

std::uint32_t twemproxy_hash(Twemproxy::Hash hash, std::string_view bytes);

// Every value of the hash is below this.
std::uint64_t twemproxy_hash_range(Twemproxy::Hash hash);

// The MD5 digest, as four little-endian numbers.
std::array<std::uint32_t, 4> md5_words(std::string_view bytes);

}  // namespace ringside
