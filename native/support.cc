#include "support.h"

#include <unistd.h>
#include <uv.h>

#include <climits>
#include <cstring>
#include <string>
#include <utility>

namespace opaldrive {

uint64_t ToInteger(Napi::Value value, uint64_t most) {
  double number;
  if (napi_get_value_double(value.Env(), value, &number) != napi_ok) {
    throw Napi::TypeError::New(value.Env(), "expected a number");
  }
  const bool in_range = number >= 0 && number <= static_cast<double>(most);
  if (!in_range || static_cast<double>(static_cast<uint64_t>(number)) != number) {
    throw Napi::RangeError::New(value.Env(), "expected an integer from 0 to " + std::to_string(most));
  }
  return static_cast<uint64_t>(number);
}

int ToDescriptor(Napi::Value value) { return static_cast<int>(ToInteger(value, INT_MAX)); }

bool ToBoolean(Napi::Value value) {
  bool result;
  if (napi_get_value_bool(value.Env(), value, &result) != napi_ok) {
    throw Napi::TypeError::New(value.Env(), "expected a boolean");
  }
  return result;
}

Bytes ToBytes(Napi::Value value) {
  napi_typedarray_type type;
  size_t size;
  void* data;
  if (napi_get_typedarray_info(value.Env(), value, &type, &size, &data, nullptr, nullptr) != napi_ok ||
      type != napi_uint8_array) {
    throw Napi::TypeError::New(value.Env(), "expected a Uint8Array");
  }
  return {static_cast<uint8_t*>(data), size};
}

Napi::Array ToArray(Napi::Value value) {
  if (!value.IsArray()) throw Napi::TypeError::New(value.Env(), "expected an array");
  return value.As<Napi::Array>();
}

Napi::Error SystemError(Napi::Env env, const char* call, int number) {
  char code[64];
  uv_err_name_r(-number, code, sizeof code);
  Napi::Error error = Napi::Error::New(env, std::string(code) + ": " + std::strerror(number) + ", " + call);
  error.Set("code", Napi::String::New(env, code));
  error.Set("errno", Napi::Number::New(env, -number));
  return error;
}

OwnedDescriptor::OwnedDescriptor(Napi::Env env, const char* call, int fd) : env_(env), fd_(fd) {
  if (fd < 0) throw SystemError(env, call);
}

OwnedDescriptor::~OwnedDescriptor() {
  if (fd_ >= 0) close(fd_);
}

Napi::Value OwnedDescriptor::Release() { return Napi::Number::New(env_, std::exchange(fd_, -1)); }

}  // namespace opaldrive
