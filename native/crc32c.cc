// CRC-32C (Castagnoli), by the processor's instruction where there is one.
#include <array>
#include <cstring>

#include "addon.h"
#include "support.h"

#if defined(__x86_64__)
#include <nmmintrin.h>
#endif

namespace opaldrive {
namespace {

constexpr uint32_t kReversedPolynomial = 0x82f63b78;

constexpr std::array<uint32_t, 256> MakeTable() {
  std::array<uint32_t, 256> table{};
  for (uint32_t byte = 0; byte < table.size(); byte++) {
    uint32_t crc = byte;
    for (int bit = 0; bit < 8; bit++) crc = (crc >> 1) ^ (crc & 1 ? kReversedPolynomial : 0);
    table[byte] = crc;
  }
  return table;
}

constexpr std::array<uint32_t, 256> kTable = MakeTable();

#if defined(__x86_64__)
// Takes the whole words off the front of `bytes`.
__attribute__((target("sse4.2"))) uint32_t AddWords(uint32_t crc, Bytes& bytes) {
  uint64_t wide = crc;
  for (uint64_t word; bytes.size >= sizeof word; bytes.data += sizeof word, bytes.size -= sizeof word) {
    std::memcpy(&word, bytes.data, sizeof word);
    wide = _mm_crc32_u64(wide, word);
  }
  return static_cast<uint32_t>(wide);
}
#endif

Napi::Value Crc32c(const Napi::CallbackInfo& info) {
  Bytes bytes = ToBytes(info[0]);
  uint32_t crc = ~static_cast<uint32_t>(info[1].IsUndefined() ? 0 : ToInteger(info[1], UINT32_MAX));
#if defined(__x86_64__)
  if (__builtin_cpu_supports("sse4.2")) crc = AddWords(crc, bytes);
#endif
  for (size_t index = 0; index < bytes.size; index++) crc = (crc >> 8) ^ kTable[(crc ^ bytes.data[index]) & 0xff];
  return Napi::Number::New(info.Env(), ~crc);
}

}  // namespace

void ExportCrc32c(Napi::Env env, Napi::Object exports) { exports["crc32c"] = Napi::Function::New<Crc32c>(env); }

}  // namespace opaldrive
