// Mappings of files that may fail under them: memory shared with a peer that is not trusted, and files on a disk.
#include <signal.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <memory>
#include <mutex>

#include "addon.h"
#include "support.h"

namespace opaldrive {
namespace {

constexpr uint64_t kMaxWindow = uint64_t{1} << 31;
constexpr size_t kMaxMappings = 32768;  // Half of Linux's default vm.max_map_count.
constexpr uint64_t kMostPagesAsked = 256;
constexpr int kReadWrite = PROT_READ | PROT_WRITE;

// The live mappings, in a form that a signal handler may read. A slot is free while its start is null.
struct Slot {
  std::atomic<uint8_t*> start;
  std::atomic<size_t> size;
  std::atomic<bool> zeroed;
};
Slot slots[kMaxMappings];
struct sigaction previous_action;

// Touching a page that the peer has cut off its file raises SIGBUS. Zeros take the mapping's place, and the access
// runs again.
void OnBusError(int, siginfo_t* fault, void*) {
  for (Slot& slot : slots) {
    uint8_t* start = slot.start;
    const size_t size = slot.size;
    if (reinterpret_cast<uintptr_t>(fault->si_addr) - reinterpret_cast<uintptr_t>(start) >= size) continue;
    slot.zeroed = true;
    if (mmap(start, size, kReadWrite, MAP_FIXED | MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0) == start) return;
  }
  sigaction(SIGBUS, &previous_action, nullptr);
  raise(SIGBUS);
}

void CatchBusErrors() {
  struct sigaction action {};
  action.sa_sigaction = OnBusError;
  action.sa_flags = SA_SIGINFO;
  sigaction(SIGBUS, &action, &previous_action);
}

// The pages themselves. Each window shares them, so that it stays valid if its Mapping is collected first.
class Pages {
 public:
  Pages(Napi::Env env, int fd, uint64_t offset, size_t size, bool writable) {
    static std::once_flag once;
    std::call_once(once, CatchBusErrors);
    // A private mapping follows the file as well, and a stray write to it harms neither the peer nor this process.
    const int flags = (writable ? MAP_SHARED : MAP_PRIVATE) | MAP_NORESERVE;
    void* start = mmap(nullptr, size, kReadWrite, flags, fd, static_cast<off_t>(offset));
    if (start == MAP_FAILED) throw SystemError(env, "mmap");
    madvise(start, size, MADV_DONTDUMP);
    madvise(start, size, MADV_DONTFORK);
    for (Slot& slot : slots) {
      uint8_t* free = nullptr;
      if (!slot.start.compare_exchange_strong(free, static_cast<uint8_t*>(start))) continue;
      slot.zeroed = false;
      slot.size = size;
      slot_ = &slot;
      return;
    }
    munmap(start, size);
    throw SystemError(env, "mmap", ENOMEM);
  }
  Pages(const Pages&) = delete;
  Pages& operator=(const Pages&) = delete;
  ~Pages() { Unmap(); }

  uint8_t* start() const { return slot_->start; }
  bool zeroed() const { return slot_->zeroed; }

  void Unmap() {
    if (!slot_) return;
    const size_t size = slot_->size.exchange(0);
    munmap(slot_->start.exchange(nullptr), size);
    slot_ = nullptr;
  }

 private:
  Slot* slot_ = nullptr;
};

uint64_t RoundUp(uint64_t value, uint64_t unit) { return (value + unit - 1) / unit * unit; }

class Mapping : public Napi::ObjectWrap<Mapping> {
 public:
  explicit Mapping(const Napi::CallbackInfo& info) : ObjectWrap(info) {
    const int fd = ToDescriptor(info[0]);
    const uint64_t offset = ToInteger(info[1]);
    length_ = ToInteger(info[2]);
    const bool writable = ToBoolean(info[3]);
    struct stat file;
    if (fstat(fd, &file) != 0) throw SystemError(Env(), "fstat");
    if (length_ == 0 || (S_ISREG(file.st_mode) && offset + length_ > static_cast<uint64_t>(file.st_size))) {
      throw Napi::RangeError::New(Env(), "the range is empty or passes the end of the file");
    }
    // On hugetlbfs the block size is that of a huge page, and mappings must start and end on one.
    const uint64_t page = RoundUp(static_cast<uint64_t>(std::max<blksize_t>(file.st_blksize, 1)), getpagesize());
    lead_ = offset % page;
    pages_ = std::make_shared<Pages>(Env(), fd, offset - lead_, RoundUp(lead_ + length_, page), writable);
  }

  Napi::Value Window(const Napi::CallbackInfo& info) {
    if (!pages_) throw Napi::Error::New(Env(), "the mapping is gone");
    const uint64_t offset = ToInteger(info[0], length_);
    const uint64_t length = ToInteger(info[1], std::min(kMaxWindow, length_ - offset));
    auto window =
        Napi::ArrayBuffer::New(Env(), pages_->start() + lead_ + offset, length, [keep = pages_](Napi::Env, void*) {});
    windows_.push_back(Napi::Weak(window));
    return window;
  }

  Napi::Value IsResident(const Napi::CallbackInfo& info) {
    static const size_t page = static_cast<size_t>(getpagesize());
    unsigned char states[kMostPagesAsked + 1];
    const uint64_t offset = ToInteger(info[0], length_);
    const uint64_t end = lead_ + offset + ToInteger(info[1], std::min(kMostPagesAsked * page, length_ - offset));
    const uint64_t start = (lead_ + offset) / page * page;
    const bool known = pages_ && mincore(pages_->start() + start, end - start, states) == 0;
    const auto is_resident = [](unsigned char state) { return (state & 1) != 0; };
    return Napi::Boolean::New(Env(),
                              known && std::all_of(states, states + RoundUp(end - start, page) / page, is_resident));
  }

  Napi::Value IsIntact(const Napi::CallbackInfo&) { return Napi::Boolean::New(Env(), pages_ && !pages_->zeroed()); }

  void Unmap(const Napi::CallbackInfo&) {
    if (!pages_) return;
    for (const auto& reference : windows_) {
      if (Napi::ArrayBuffer window = reference.Value(); !window.IsEmpty()) window.Detach();
    }
    windows_.clear();
    pages_->Unmap();
    pages_.reset();
  }

 private:
  std::shared_ptr<Pages> pages_;
  uint64_t lead_ = 0;
  uint64_t length_ = 0;
  std::vector<Napi::Reference<Napi::ArrayBuffer>> windows_;
};

Napi::Value CreateMemoryFile(const Napi::CallbackInfo& info) {
  const auto size = static_cast<off_t>(ToInteger(info[0]));
  OwnedDescriptor fd(info.Env(), "memfd_create", memfd_create("opaldrive", MFD_CLOEXEC));
  if (ftruncate(fd.get(), size) != 0) throw SystemError(info.Env(), "ftruncate");
  return fd.Release();
}

}  // namespace

void ExportMapping(Napi::Env env, Napi::Object exports) {
  exports["Mapping"] = Mapping::DefineClass(
      env, "Mapping",
      {Mapping::InstanceMethod<&Mapping::Window>("window"), Mapping::InstanceMethod<&Mapping::Unmap>("unmap"),
       Mapping::InstanceMethod<&Mapping::IsResident>("isResident"),
       Mapping::InstanceMethod<&Mapping::IsIntact>("isIntact")});
  exports["createMemoryFile"] = Napi::Function::New<CreateMemoryFile>(env);
}

}  // namespace opaldrive
