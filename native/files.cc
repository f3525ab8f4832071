// The file system calls that Node lacks.
#include <fcntl.h>
#include <linux/magic.h>
#include <sys/file.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/uio.h>
#include <sys/vfs.h>
#include <unistd.h>

#include <cstring>
#include <functional>

#include "addon.h"
#include "jobs.h"
#include "support.h"

namespace opaldrive {
namespace {

off_t ToOffset(Napi::Value value) { return static_cast<off_t>(ToInteger(value)); }

void Advance(Bytes& bytes, off_t& position, ssize_t count) {
  bytes.data += count;
  bytes.size -= static_cast<size_t>(count);
  position += count;
}

bool IsPastEnd(int fd, off_t position) {
  struct stat file;
  return fstat(fd, &file) == 0 && position >= file.st_size;
}

// ReadAll and WriteAll return an errno, or 0.
int ReadAll(int fd, Bytes buffer, off_t position, int flags) {
  while (buffer.size > 0) {
    const iovec vector{buffer.data, buffer.size};
    const ssize_t count = RetryInterrupted([&] {
      return flags == 0 ? pread(fd, buffer.data, buffer.size, position) : preadv2(fd, &vector, 1, position, flags);
    });
    if (count < 0) return errno;
    if (count == 0) {
      // With RWF_NOWAIT, Linux 5.9 and 5.10 may return 0 before the end: readv(2), BUGS.
      if (flags != 0 && !IsPastEnd(fd, position)) return EAGAIN;
      std::memset(buffer.data, 0, buffer.size);
      break;
    }
    Advance(buffer, position, count);
  }
  return 0;
}

int WriteAll(int fd, Bytes bytes, off_t position, int flags) {
  while (bytes.size > 0) {
    const iovec vector{bytes.data, bytes.size};
    const ssize_t count = RetryInterrupted([&] {
      return flags == 0 ? pwrite(fd, bytes.data, bytes.size, position) : pwritev2(fd, &vector, 1, position, flags);
    });
    if (count <= 0) return count < 0 ? errno : EIO;
    Advance(bytes, position, count);
  }
  return 0;
}

Napi::Value Transfer(const Napi::CallbackInfo& info, const char* call, int (*all)(int, Bytes, off_t, int)) {
  const bool no_wait = ToBoolean(info[3]);
  const int error = all(ToDescriptor(info[0]), ToBytes(info[1]), ToOffset(info[2]), no_wait ? RWF_NOWAIT : 0);
  // A file system that cannot promise not to wait says so with one of the last two.
  const bool would_wait = no_wait && (error == EAGAIN || error == EOPNOTSUPP || error == EINVAL);
  if (error != 0 && !would_wait) throw SystemError(info.Env(), call, error);
  return Napi::Boolean::New(info.Env(), error == 0);
}

Napi::Value ReadAt(const Napi::CallbackInfo& info) { return Transfer(info, "read", ReadAll); }

Napi::Value WriteAt(const Napi::CallbackInfo& info) { return Transfer(info, "write", WriteAll); }

class WriteJob : public Job {
 public:
  explicit WriteJob(const Napi::CallbackInfo& info) : Job(info.Env()), fd_(ToDescriptor(info[0])) {
    const Napi::Array buffers = ToArray(info[1]);
    const Napi::Array positions = ToArray(info[2]);
    for (uint32_t index = 0; index < buffers.Length(); index++) {
      writes_.push_back({Hold(buffers.Get(index)), ToOffset(positions.Get(index)), 0});
    }
  }

 private:
  struct Write {
    Bytes bytes;
    off_t position;
    int error;
  };

  void Execute() override {
    for (Write& write : writes_) write.error = WriteAll(fd_, write.bytes, write.position, 0);
  }

  Napi::Value Result() override {
    Napi::Array errors = Napi::Array::New(Env(), writes_.size());
    for (uint32_t index = 0; index < writes_.size(); index++) {
      if (const int error = writes_[index].error) errors.Set(index, SystemError(Env(), "write", error).Value());
    }
    return errors;
  }

  const int fd_;
  std::vector<Write> writes_;
};

// One call, which returns an errno or 0, and gives no result.
class CallJob : public Job {
 public:
  CallJob(Napi::Env env, const char* name) : Job(env), name_(name) {}

  std::function<int()> call;

 private:
  void Execute() override { error_ = call(); }

  Napi::Value Result() override {
    if (error_ != 0) throw SystemError(Env(), name_, error_);
    return Env().Undefined();
  }

  const char* const name_;
  int error_ = 0;
};

Napi::Value WriteMany(const Napi::CallbackInfo& info) { return Job::Start(std::make_unique<WriteJob>(info)); }

Napi::Value ReadLater(const Napi::CallbackInfo& info) {
  auto job = std::make_unique<CallJob>(info.Env(), "read");
  job->call = [fd = ToDescriptor(info[0]), buffer = job->Hold(info[1]), position = ToOffset(info[2])] {
    return ReadAll(fd, buffer, position, 0);
  };
  return Job::Start(std::move(job));
}

Napi::Value SyncData(const Napi::CallbackInfo& info) {
  auto job = std::make_unique<CallJob>(info.Env(), "fdatasync");
  job->call = [fd = ToDescriptor(info[0])] { return RetryInterrupted([&] { return fdatasync(fd); }) == 0 ? 0 : errno; };
  return Job::Start(std::move(job));
}

Napi::Value PunchHole(const Napi::CallbackInfo& info) {
  auto job = std::make_unique<CallJob>(info.Env(), "fallocate");
  job->call = [fd = ToDescriptor(info[0]), position = ToOffset(info[1]), length = ToOffset(info[2])] {
    const int mode = FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE;
    return RetryInterrupted([&] { return fallocate(fd, mode, position, length); }) == 0 ? 0 : errno;
  };
  return Job::Start(std::move(job));
}

Napi::Value NextData(const Napi::CallbackInfo& info) {
  const int fd = ToDescriptor(info[0]);
  const off_t start = lseek(fd, ToOffset(info[1]), SEEK_DATA);
  if (start < 0 && errno == ENXIO) return info.Env().Undefined();
  const off_t end = start < 0 ? start : lseek(fd, start, SEEK_HOLE);
  if (end < 0) throw SystemError(info.Env(), "lseek");
  Napi::Object stretch = Napi::Object::New(info.Env());
  stretch["start"] = static_cast<double>(start);
  stretch["end"] = static_cast<double>(end);
  return stretch;
}

Napi::Value TryLock(const Napi::CallbackInfo& info) {
  const bool locked = flock(ToDescriptor(info[0]), LOCK_EX | LOCK_NB) == 0;
  if (!locked && errno != EWOULDBLOCK) throw SystemError(info.Env(), "flock");
  return Napi::Boolean::New(info.Env(), locked);
}

const char* KindOf(uint32_t file_system) {
  constexpr uint32_t kZfs = 0x2fc12fc1;
  if (file_system == TMPFS_MAGIC || file_system == RAMFS_MAGIC) return "memory";
  for (const uint32_t local : {uint32_t{EXT4_SUPER_MAGIC}, uint32_t{XFS_SUPER_MAGIC}, uint32_t{BTRFS_SUPER_MAGIC},
                               uint32_t{F2FS_SUPER_MAGIC}, uint32_t{OVERLAYFS_SUPER_MAGIC}, kZfs}) {
    if (file_system == local) return "local";
  }
  return "other";
}

Napi::Value StorageOf(const Napi::CallbackInfo& info) {
  struct statfs system;
  if (fstatfs(ToDescriptor(info[0]), &system) != 0) throw SystemError(info.Env(), "fstatfs");
  return Napi::String::New(info.Env(), KindOf(static_cast<uint32_t>(system.f_type)));
}

Napi::Value FileSizeLimit(const Napi::CallbackInfo& info) {
  rlimit limit;
  if (getrlimit(RLIMIT_FSIZE, &limit) != 0) throw SystemError(info.Env(), "getrlimit");
  return Napi::Number::New(info.Env(), static_cast<double>(limit.rlim_cur));
}

}  // namespace

void ExportFiles(Napi::Env env, Napi::Object exports) {
  exports["readAt"] = Napi::Function::New<ReadAt>(env);
  exports["writeAt"] = Napi::Function::New<WriteAt>(env);
  exports["writeMany"] = Napi::Function::New<WriteMany>(env);
  exports["readLater"] = Napi::Function::New<ReadLater>(env);
  exports["syncData"] = Napi::Function::New<SyncData>(env);
  exports["punchHole"] = Napi::Function::New<PunchHole>(env);
  exports["nextData"] = Napi::Function::New<NextData>(env);
  exports["tryLock"] = Napi::Function::New<TryLock>(env);
  exports["storageOf"] = Napi::Function::New<StorageOf>(env);
  exports["fileSizeLimit"] = Napi::Function::New<FileSizeLimit>(env);
}

}  // namespace opaldrive
