// AES-256-XTS on the processor's 256-bit AES instructions (VAES), for blocks that are multiples of kUnit.
#pragma once

#include <cstddef>
#include <cstdint>

namespace opaldrive {

class WideXts {
 public:
  static constexpr size_t kUnit = 256;

  static bool IsAvailable();

  // Of 64 bytes: the data key, then the tweak key. Only where IsAvailable.
  explicit WideXts(const uint8_t* key);
  WideXts(const WideXts&) = delete;
  WideXts& operator=(const WideXts&) = delete;
  ~WideXts();

  // Each byte of `input` is read once and each of `output` written once, so either may be a guest's memory.
  void Run(bool encrypting, uint64_t lba, const uint8_t* input, uint8_t* output, size_t block_size,
           size_t blocks) const;

  static constexpr int kRounds = 14;
  struct alignas(16) RoundKeys {
    uint8_t bytes[kRounds + 1][16];
  };

 private:
  RoundKeys keys_[3];
};

}  // namespace opaldrive
