#include "ring/twemproxy_hashes.h"

// EVP_Digest, which replaces MD5(), allocates on each call and is refused in FIPS mode.
#define OPENSSL_SUPPRESS_DEPRECATED
#include <openssl/md5.h>

#include <algorithm>
#include <bit>

namespace ringside {
namespace {

// twemproxy reads most keys through `char`, so a byte above 127 fills the upper bits.
constexpr std::uint32_t sign_extended(char byte) {
  const std::uint32_t value = static_cast<unsigned char>(byte);
  return value < 0x80 ? value : value | 0xffffff00;
}

// Takes up to `count` bytes off the front, as a little-endian number.
std::uint32_t take_number(std::string_view& bytes, std::size_t count) {
  count = std::min(count, bytes.size());
  std::uint32_t number = 0;
  for (std::size_t i = 0; i < count; ++i) {
    number |= std::uint32_t{static_cast<unsigned char>(bytes[i])} << (8 * i);
  }
  bytes.remove_prefix(count);
  return number;
}

struct Fnv {
  std::uint32_t basis;
  std::uint32_t prime;
};
constexpr Fnv kFnv32{0x811c9dc5, 0x01000193};
constexpr Fnv kFnv64{0x84222325, 0x1b3};  // only the low half of the hash is kept

std::uint32_t fnv1(Fnv fnv, std::string_view bytes) {
  std::uint32_t hash = fnv.basis;
  for (const char byte : bytes) hash = (hash * fnv.prime) ^ sign_extended(byte);
  return hash;
}

std::uint32_t fnv1a(Fnv fnv, std::string_view bytes) {
  std::uint32_t hash = fnv.basis;
  for (const char byte : bytes) hash = (hash ^ sign_extended(byte)) * fnv.prime;
  return hash;
}

template <typename Step>
constexpr std::array<std::uint32_t, 256> crc_table(Step step) {
  std::array<std::uint32_t, 256> table{};
  for (std::uint32_t byte = 0; byte < 256; ++byte) table[byte] = step(byte);
  return table;
}

// XMODEM's CRC, but in a register of 32 bits that is never cut down to 16.
std::uint32_t wide_crc16(std::string_view bytes) {
  static constexpr auto kTable = crc_table([](std::uint32_t byte) {
    std::uint32_t crc = byte << 8;
    for (int bit = 0; bit < 8; ++bit) crc = crc << 1 ^ ((crc & 0x8000) != 0 ? 0x11021 : 0);
    return crc;
  });
  std::uint32_t crc = 0;
  for (const char byte : bytes) crc = crc << 8 ^ kTable[(crc >> 8 ^ sign_extended(byte)) & 0xff];
  return crc;
}

std::uint32_t standard_crc32(std::string_view bytes) {
  static constexpr auto kTable = crc_table([](std::uint32_t crc) {
    for (int bit = 0; bit < 8; ++bit) crc = crc >> 1 ^ ((crc & 1) != 0 ? 0xedb88320 : 0);
    return crc;
  });
  std::uint32_t crc = UINT32_MAX;
  for (const char byte : bytes) crc = crc >> 8 ^ kTable[(crc ^ sign_extended(byte)) & 0xff];
  return ~crc;
}

std::uint32_t one_at_a_time(std::string_view bytes) {
  std::uint32_t hash = 0;
  for (const char byte : bytes) {
    hash = (hash + sign_extended(byte)) * 1025;
    hash ^= hash >> 6;
  }
  hash *= 9;
  return (hash ^ hash >> 11) * 32769;
}

// Paul Hsieh's SuperFastHash, started from 0 and not from the length.
std::uint32_t hsieh(std::string_view bytes) {
  std::uint32_t hash = 0;
  const auto stir = [&hash](int left, std::uint32_t extra, int right) {
    hash ^= hash << left ^ extra;
    hash += hash >> right;
  };
  while (!bytes.empty()) {
    const std::size_t left = bytes.size();
    hash += take_number(bytes, 2);
    if (left == 1) stir(10, 0, 1);
    if (left == 2) stir(11, 0, 17);
    if (left == 3) stir(16, sign_extended(bytes[0]) << 18, 11);
    const std::uint32_t upper = take_number(bytes, 2);
    if (left >= 4) stir(16, upper << 11, 11);
  }
  stir(3, 0, 5);
  stir(4, 0, 17);
  stir(25, 0, 6);
  return hash;
}

// MurmurHash2, with a seed made from the length.
std::uint32_t murmur(std::string_view bytes) {
  constexpr std::uint32_t kFactor = 0x5bd1e995;
  const auto size = static_cast<std::uint32_t>(bytes.size());
  std::uint32_t hash = (0xdeadbeef * size) ^ size;
  while (bytes.size() >= 4) {
    const std::uint32_t block = take_number(bytes, 4) * kFactor;
    hash = (hash * kFactor) ^ ((block ^ block >> 24) * kFactor);
  }
  if (!bytes.empty()) hash = (hash ^ take_number(bytes, 3)) * kFactor;
  hash = (hash ^ hash >> 13) * kFactor;
  return hash ^ hash >> 15;
}

// Bob Jenkins's lookup3, with the seed 13. Each step of a round starts one word further on.
std::uint32_t jenkins(std::string_view bytes) {
  std::array<std::uint32_t, 3> words{};
  words.fill(0xdeadbeef + static_cast<std::uint32_t>(bytes.size()) + 13);
  while (true) {
    for (std::uint32_t& word : words) word += take_number(bytes, 4);
    if (bytes.empty()) break;
    std::size_t at = 0;
    for (const int turn : {4, 6, 8, 16, 19, 4}) {
      std::uint32_t& before = words[(at + 2) % 3];
      words[at] = (words[at] - before) ^ std::rotl(before, turn);
      at = (at + 1) % 3;
      before += words[at];
    }
  }
  std::size_t at = 2;
  for (const int turn : {14, 11, 25, 16, 4, 14, 24}) {
    const std::uint32_t before = words[(at + 2) % 3];
    words[at] = (words[at] ^ before) - std::rotl(before, turn);
    at = (at + 1) % 3;
  }
  return words[2];
}

}  // namespace

std::array<std::uint32_t, 4> md5_words(std::string_view bytes) {
  unsigned char digest[MD5_DIGEST_LENGTH];
  MD5(reinterpret_cast<const unsigned char*>(bytes.data()), bytes.size(), digest);
  std::string_view rest(reinterpret_cast<const char*>(digest), sizeof digest);
  std::array<std::uint32_t, 4> words{};
  for (std::uint32_t& word : words) word = take_number(rest, 4);
  return words;
}

std::uint64_t twemproxy_hash_range(Twemproxy::Hash hash) {
  return std::uint64_t{1} << (hash == Twemproxy::Hash::kCrc32 ? 15 : 32);
}

std::uint32_t twemproxy_hash(Twemproxy::Hash hash, std::string_view bytes) {
  using enum Twemproxy::Hash;
  if (bytes.empty()) return 0;
  switch (hash) {
    case kOneAtATime:
      return one_at_a_time(bytes);
    case kMd5:
      return md5_words(bytes)[0];
    case kCrc16:
      return wide_crc16(bytes);
    case kCrc32:
      return standard_crc32(bytes) >> 16 & 0x7fff;
    case kCrc32a:
      return standard_crc32(bytes);
    case kFnv1Of64:
      return fnv1(kFnv64, bytes);
    case kFnv1aOf64:
      return fnv1a(kFnv64, bytes);
    case kFnv1Of32:
      return fnv1(kFnv32, bytes);
    case kFnv1aOf32:
      return fnv1a(kFnv32, bytes);
    case kHsieh:
      return hsieh(bytes);
    case kMurmur:
      return murmur(bytes);
    case kJenkins:
      return jenkins(bytes);
  }
  return 0;
}

}  // namespace ringside
