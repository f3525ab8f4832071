// Checked arguments and system errors.
#pragma once

#include <napi.h>

#include <cerrno>
#include <cstdint>

namespace opaldrive {

constexpr uint64_t kMaxSafeInteger = (uint64_t{1} << 53) - 1;
constexpr int kWouldBlock = -1;

// Valid until JavaScript runs again, unless the array is kept alive.
struct Bytes {
  uint8_t* data;
  size_t size;
};

// Each throws a TypeError or a RangeError at a value of the wrong kind.
uint64_t ToInteger(Napi::Value value, uint64_t most = kMaxSafeInteger);
int ToDescriptor(Napi::Value value);
bool ToBoolean(Napi::Value value);
Bytes ToBytes(Napi::Value value);
Napi::Array ToArray(Napi::Value value);

// An Error with `code` and `errno`, like those of node:fs.
Napi::Error SystemError(Napi::Env env, const char* call, int number = errno);

template <typename Call>
auto RetryInterrupted(Call call) {
  auto result = call();
  while (result < 0 && errno == EINTR) result = call();
  return result;
}

// Closes a descriptor unless it is released first.
class OwnedDescriptor {
 public:
  // Throws if `call`, which made the descriptor, failed.
  OwnedDescriptor(Napi::Env env, const char* call, int fd);
  OwnedDescriptor(const OwnedDescriptor&) = delete;
  OwnedDescriptor& operator=(const OwnedDescriptor&) = delete;
  ~OwnedDescriptor();

  int get() const { return fd_; }
  Napi::Value Release();

 private:
  Napi::Env env_;
  int fd_;
};

}  // namespace opaldrive
