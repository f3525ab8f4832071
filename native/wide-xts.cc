#include "wide-xts.h"

#include <openssl/crypto.h>

#include <algorithm>

#if defined(__x86_64__)
#include <cpuid.h>
#include <immintrin.h>

#define WIDE __attribute__((target("aes,avx2,vaes,vpclmulqdq")))
#define UNROLLED _Pragma("GCC unroll 16")

namespace opaldrive {
namespace {

using RoundKeys = WideXts::RoundKeys;
constexpr int kRounds = WideXts::kRounds;
enum Use { kDecrypting, kEncrypting, kTweaking };

// Enough vectors in flight to hide the latency of a round. Each holds two AES blocks.
constexpr int kVectors = 8;
// The first tweaks of so many blocks are encrypted together.
constexpr size_t kGroup = 8;

WIDE inline __m128i& At(RoundKeys& keys, int round) { return *reinterpret_cast<__m128i*>(keys.bytes[round]); }

WIDE inline __m256i Twice(const RoundKeys& keys, int round) {
  return _mm256_broadcastsi128_si256(_mm_load_si128(reinterpret_cast<const __m128i*>(keys.bytes[round])));
}

// FIPS 197 5.2. The last round of AES, on four equal columns, is SubWord and an XOR.
WIDE void Expand(const uint8_t* key, RoundKeys& keys) {
  At(keys, 0) = _mm_loadu_si128(reinterpret_cast<const __m128i*>(key));
  At(keys, 1) = _mm_loadu_si128(reinterpret_cast<const __m128i*>(key + 16));
  for (int round = 2; round <= kRounds; round++) {
    const bool rotates = round % 2 == 0;
    const __m128i last_word = _mm_shuffle_epi8(At(keys, round - 1), _mm_set1_epi32(rotates ? 0x0c0f0e0d : 0x0f0e0d0c));
    const __m128i mixed = _mm_aesenclast_si128(last_word, _mm_set1_epi32(rotates ? 1 << (round / 2 - 1) : 0));
    __m128i sums = At(keys, round - 2);
    sums ^= _mm_slli_si128(sums, 4);
    sums ^= _mm_slli_si128(sums, 8);
    At(keys, round) = sums ^ mixed;
  }
}

// FIPS 197 5.3.5
WIDE void Invert(RoundKeys& keys, RoundKeys& inverse) {
  for (int round = 0; round <= kRounds; round++) {
    const __m128i key = At(keys, kRounds - round);
    At(inverse, round) = round == 0 || round == kRounds ? key : _mm_aesimc_si128(key);
  }
}

// All rounds but the first key's XOR and the last round.
template <bool kEncrypts, int kCount>
WIDE inline void MiddleRounds(const RoundKeys& keys, __m256i (&state)[kCount]) {
  UNROLLED for (int round = 1; round < kRounds; round++) {
    const __m256i key = Twice(keys, round);
    UNROLLED for (__m256i& one : state) one =
        kEncrypts ? _mm256_aesenc_epi128(one, key) : _mm256_aesdec_epi128(one, key);
  }
}

// Products in GF(2^128), modulo x^128 + x^7 + x^2 + x + 1 (IEEE 1619 5.2).
WIDE inline __m256i Reduced(__m256i overflow) {
  return _mm256_clmulepi64_epi128(overflow, _mm256_set1_epi64x(0x87), 0);
}

// Each half by x to the power of its own `bits`, which are below 57.
WIDE inline __m256i TimesX(__m256i tweaks, __m256i bits) {
  const __m256i carries = _mm256_srlv_epi64(tweaks, _mm256_set1_epi64x(64) - bits);
  return _mm256_sllv_epi64(tweaks, bits) ^ _mm256_slli_si256(carries, 8) ^ Reduced(_mm256_srli_si256(carries, 8));
}

template <int kBytes>
WIDE inline __m256i TimesXBytes(__m256i tweaks) {
  return _mm256_slli_si256(tweaks, kBytes) ^ Reduced(_mm256_srli_si256(tweaks, 16 - kBytes));
}

template <bool kEncrypts>
WIDE inline void RunBlock(const RoundKeys& keys, __m128i first, const uint8_t* input, uint8_t* output, size_t size) {
  __m256i tweaks[kVectors];
  UNROLLED for (int at = 0; at < kVectors / 2; at++) {
    const __m256i powers = _mm256_set_epi64x(2 * at + 1, 2 * at + 1, 2 * at, 2 * at);
    tweaks[at] = TimesX(_mm256_broadcastsi128_si256(first), powers);
    tweaks[at + kVectors / 2] = TimesXBytes<1>(tweaks[at]);
  }
  for (size_t done = 0;;) {
    const auto* from = reinterpret_cast<const __m256i_u*>(input + done);
    auto* to = reinterpret_cast<__m256i_u*>(output + done);
    __m256i state[kVectors];
    UNROLLED for (int at = 0; at < kVectors; at++) state[at] =
        _mm256_loadu_si256(from + at) ^ tweaks[at] ^ Twice(keys, 0);
    MiddleRounds<kEncrypts>(keys, state);
    UNROLLED for (int at = 0; at < kVectors; at++) {
      const __m256i key = Twice(keys, kRounds) ^ tweaks[at];
      _mm256_storeu_si256(
          to + at, kEncrypts ? _mm256_aesenclast_epi128(state[at], key) : _mm256_aesdeclast_epi128(state[at], key));
    }
    done += WideXts::kUnit;
    if (done == size) return;
    UNROLLED for (__m256i& tweak : tweaks) tweak = TimesXBytes<2>(tweak);
  }
}

template <bool kEncrypts>
WIDE void RunBlocks(const RoundKeys* keys, uint64_t lba, const uint8_t* input, uint8_t* output, size_t size,
                    size_t blocks) {
  for (size_t block = 0; block < blocks; block += kGroup) {
    __m256i firsts[kGroup / 2];
    UNROLLED for (size_t at = 0; at < kGroup / 2; at++) {
      const auto even = static_cast<long long>(lba + block + 2 * at);
      firsts[at] = _mm256_set_epi64x(0, even + 1, 0, even) ^ Twice(keys[kTweaking], 0);
    }
    MiddleRounds<true>(keys[kTweaking], firsts);
    UNROLLED for (__m256i& pair : firsts) pair = _mm256_aesenclast_epi128(pair, Twice(keys[kTweaking], kRounds));
    for (size_t at = 0; at < std::min(kGroup, blocks - block); at++) {
      const size_t offset = (block + at) * size;
      const __m128i first = _mm_load_si128(reinterpret_cast<const __m128i*>(firsts) + at);
      RunBlock<kEncrypts>(keys[kEncrypts ? kEncrypting : kDecrypting], first, input + offset, output + offset, size);
    }
  }
}

}  // namespace

bool WideXts::IsAvailable() {
  static const bool available = [] {
    unsigned int unused, features;
    // The builtin also asks whether the kernel saves the wide registers.
    if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("aes")) return false;
    return __get_cpuid_count(7, 0, &unused, &unused, &features, &unused) && (features & bit_VAES) &&
           (features & bit_VPCLMULQDQ);
  }();
  return available;
}

WideXts::WideXts(const uint8_t* key) {
  Expand(key, keys_[kEncrypting]);
  Invert(keys_[kEncrypting], keys_[kDecrypting]);
  Expand(key + 32, keys_[kTweaking]);
}

void WideXts::Run(bool encrypting, uint64_t lba, const uint8_t* input, uint8_t* output, size_t block_size,
                  size_t blocks) const {
  (encrypting ? RunBlocks<true> : RunBlocks<false>)(keys_, lba, input, output, block_size, blocks);
}

}  // namespace opaldrive

#else

bool opaldrive::WideXts::IsAvailable() { return false; }
opaldrive::WideXts::WideXts(const uint8_t*) {}
void opaldrive::WideXts::Run(bool, uint64_t, const uint8_t*, uint8_t*, size_t, size_t) const {}

#endif

opaldrive::WideXts::~WideXts() { OPENSSL_cleanse(keys_, sizeof keys_); }
