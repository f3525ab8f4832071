// Non-blocking Unix stream sockets that pass descriptors.
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include <cstring>
#include <string>

#include "addon.h"
#include "support.h"

namespace opaldrive {
namespace {

constexpr size_t kMaxDescriptors = 253;  // The kernel's SCM_MAX_FD.
constexpr int kBacklog = 16;
constexpr int kSocketFlags = SOCK_NONBLOCK | SOCK_CLOEXEC;

struct Control {
  alignas(cmsghdr) char bytes[CMSG_SPACE(kMaxDescriptors * sizeof(int))];
};

// Makes a socket and binds or connects it to the path.
template <typename Attach>
Napi::Value OpenSocket(Napi::Value path_value, const char* call, Attach attach) {
  const Napi::Env env = path_value.Env();
  if (!path_value.IsString()) throw Napi::TypeError::New(env, "expected a string");
  const std::string path = path_value.As<Napi::String>();
  sockaddr_un address{};
  if (path.empty() || path.find('\0') != std::string::npos) throw SystemError(env, call, EINVAL);
  if (path.size() >= sizeof address.sun_path) throw SystemError(env, call, ENAMETOOLONG);
  address.sun_family = AF_UNIX;
  path.copy(address.sun_path, path.size());
  OwnedDescriptor fd(env, "socket", socket(AF_UNIX, SOCK_STREAM | kSocketFlags, 0));
  if (!attach(fd.get(), reinterpret_cast<const sockaddr*>(&address))) throw SystemError(env, call);
  return fd.Release();
}

Napi::Value Listen(const Napi::CallbackInfo& info) {
  return OpenSocket(info[0], "listen", [](int fd, const sockaddr* address) {
    return bind(fd, address, sizeof(sockaddr_un)) == 0 && listen(fd, kBacklog) == 0;
  });
}

Napi::Value Connect(const Napi::CallbackInfo& info) {
  return OpenSocket(info[0], "connect",
                    [](int fd, const sockaddr* address) { return connect(fd, address, sizeof(sockaddr_un)) == 0; });
}

Napi::Value ResultOrWouldBlock(Napi::Env env, const char* call, ssize_t result) {
  if (result < 0 && errno != EAGAIN) throw SystemError(env, call);
  return Napi::Number::New(env, result < 0 ? kWouldBlock : static_cast<double>(result));
}

Napi::Value Accept(const Napi::CallbackInfo& info) {
  const int listener = ToDescriptor(info[0]);
  const int fd = RetryInterrupted([&] { return accept4(listener, nullptr, nullptr, kSocketFlags); });
  return ResultOrWouldBlock(info.Env(), "accept", fd);
}

Napi::Value Send(const Napi::CallbackInfo& info) {
  const int fd = ToDescriptor(info[0]);
  const Napi::Array descriptors = ToArray(info[2]);
  const uint32_t count = descriptors.Length();
  if (count > kMaxDescriptors) throw Napi::RangeError::New(info.Env(), "too many descriptors");
  msghdr message{};
  Control control{};
  if (count > 0) {
    message.msg_control = control.bytes;
    message.msg_controllen = CMSG_SPACE(count * sizeof(int));
    cmsghdr* header = CMSG_FIRSTHDR(&message);
    header->cmsg_level = SOL_SOCKET;
    header->cmsg_type = SCM_RIGHTS;
    header->cmsg_len = CMSG_LEN(count * sizeof(int));
    for (uint32_t index = 0; index < count; index++) {
      const int passed = ToDescriptor(descriptors.Get(index));
      std::memcpy(CMSG_DATA(header) + index * sizeof passed, &passed, sizeof passed);
    }
  }
  const Bytes bytes = ToBytes(info[1]);
  iovec vector{bytes.data, bytes.size};
  message.msg_iov = &vector;
  message.msg_iovlen = 1;
  const ssize_t sent = RetryInterrupted([&] { return sendmsg(fd, &message, MSG_DONTWAIT | MSG_NOSIGNAL); });
  return ResultOrWouldBlock(info.Env(), "sendmsg", sent);
}

void AppendDescriptors(msghdr& message, Napi::Array descriptors) {
  for (cmsghdr* header = CMSG_FIRSTHDR(&message); header; header = CMSG_NXTHDR(&message, header)) {
    if (header->cmsg_level != SOL_SOCKET || header->cmsg_type != SCM_RIGHTS) continue;
    for (size_t offset = 0; CMSG_LEN(offset + sizeof(int)) <= header->cmsg_len; offset += sizeof(int)) {
      int passed;
      std::memcpy(&passed, CMSG_DATA(header) + offset, sizeof passed);
      descriptors.Set(descriptors.Length(), passed);
    }
  }
}

Napi::Value Receive(const Napi::CallbackInfo& info) {
  const int fd = ToDescriptor(info[0]);
  const Bytes buffer = ToBytes(info[1]);
  const size_t offset = ToInteger(info[2]);
  const Napi::Array descriptors = ToArray(info[3]);
  if (offset >= buffer.size) throw Napi::RangeError::New(info.Env(), "no room in the buffer");
  iovec vector{buffer.data + offset, buffer.size - offset};
  Control control;
  msghdr message{};
  message.msg_iov = &vector;
  message.msg_iovlen = 1;
  message.msg_control = control.bytes;
  message.msg_controllen = sizeof control.bytes;
  const ssize_t received = RetryInterrupted([&] { return recvmsg(fd, &message, MSG_DONTWAIT | MSG_CMSG_CLOEXEC); });
  if (received >= 0) AppendDescriptors(message, descriptors);
  // The control buffer fits any message, so descriptors are cut off only when the process has too many.
  if (message.msg_flags & MSG_CTRUNC) throw SystemError(info.Env(), "recvmsg", EMFILE);
  return ResultOrWouldBlock(info.Env(), "recvmsg", received);
}

}  // namespace

void ExportSockets(Napi::Env env, Napi::Object exports) {
  exports["listen"] = Napi::Function::New<Listen>(env);
  exports["connect"] = Napi::Function::New<Connect>(env);
  exports["accept"] = Napi::Function::New<Accept>(env);
  exports["send"] = Napi::Function::New<Send>(env);
  exports["receive"] = Napi::Function::New<Receive>(env);
}

}  // namespace opaldrive
