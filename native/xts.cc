// AES-256-XTS over many blocks in one call, by the processor's wide instructions or else by Node's OpenSSL.
#include <endian.h>
#include <openssl/core_dispatch.h>
#include <openssl/err.h>
#include <openssl/evp.h>
#include <openssl/provider.h>
#include <strings.h>

#include <algorithm>
#include <cstring>
#include <memory>

#include "addon.h"
#include "support.h"
#include "wide-xts.h"

namespace opaldrive {
namespace {

constexpr char kCipherName[] = "AES-256-XTS";
constexpr size_t kKeySize = 64;
constexpr size_t kAesBlockSize = 16;
constexpr size_t kMaxBlockSize = 4096;

// The cipher's functions in its provider (provider-cipher(7)). Setting a tweak through EVP looks parameters up by name,
// which takes as long as encrypting a 512-byte block.
struct Provider {
  void* context = nullptr;
  OSSL_FUNC_cipher_newctx_fn* create = nullptr;
  OSSL_FUNC_cipher_freectx_fn* destroy = nullptr;
  OSSL_FUNC_cipher_encrypt_init_fn* init_encrypt = nullptr;
  OSSL_FUNC_cipher_decrypt_init_fn* init_decrypt = nullptr;
  OSSL_FUNC_cipher_update_fn* update = nullptr;
};

Provider FindProvider() {
  Provider found;
  // Never freed: the reference keeps the provider loaded.
  static const EVP_CIPHER* cipher = EVP_CIPHER_fetch(nullptr, kCipherName, nullptr);
  if (!cipher) return found;
  const OSSL_PROVIDER* provider = EVP_CIPHER_get0_provider(cipher);
  found.context = OSSL_PROVIDER_get0_provider_ctx(provider);
  int no_cache;
  const OSSL_ALGORITHM* algorithms = OSSL_PROVIDER_query_operation(provider, OSSL_OP_CIPHER, &no_cache);
  for (const OSSL_ALGORITHM* algorithm = algorithms; algorithm && algorithm->algorithm_names; algorithm++) {
    if (strncasecmp(algorithm->algorithm_names, kCipherName, std::strlen(kCipherName)) != 0) continue;
    for (const OSSL_DISPATCH* entry = algorithm->implementation; entry->function_id != 0; entry++) {
      const int id = entry->function_id;
      if (id == OSSL_FUNC_CIPHER_NEWCTX) found.create = OSSL_FUNC_cipher_newctx(entry);
      if (id == OSSL_FUNC_CIPHER_FREECTX) found.destroy = OSSL_FUNC_cipher_freectx(entry);
      if (id == OSSL_FUNC_CIPHER_ENCRYPT_INIT) found.init_encrypt = OSSL_FUNC_cipher_encrypt_init(entry);
      if (id == OSSL_FUNC_CIPHER_DECRYPT_INIT) found.init_decrypt = OSSL_FUNC_cipher_decrypt_init(entry);
      if (id == OSSL_FUNC_CIPHER_UPDATE) found.update = OSSL_FUNC_cipher_update(entry);
    }
    break;
  }
  OSSL_PROVIDER_unquery_operation(provider, OSSL_OP_CIPHER, algorithms);
  return found;
}

// One key's schedule for one direction.
class Schedule {
 public:
  Schedule(Napi::Env env, Bytes key, bool encrypting) : env_(env) {
    static const Provider provider = FindProvider();
    if (key.size != kKeySize) throw Napi::RangeError::New(env, "expected a key of 64 bytes");
    Check(provider.create && provider.destroy && provider.init_encrypt && provider.init_decrypt && provider.update);
    init_ = encrypting ? provider.init_encrypt : provider.init_decrypt;
    update_ = provider.update;
    context_ = Context(provider.create(provider.context), provider.destroy);
    Check(context_ && init_(context_.get(), key.data, key.size, nullptr, 0, nullptr));
  }

  void Run(uint64_t lba, const uint8_t* input, uint8_t* output, size_t size) {
    // Stored as one vector, since OpenSSL's 16-byte load of two smaller stores would wait for the last block's output.
    const uint64_t __attribute__((vector_size(kAesBlockSize))) tweak = {htole64(lba), 0};
    size_t written;
    Check(init_(context_.get(), nullptr, 0, reinterpret_cast<const uint8_t*>(&tweak), sizeof tweak, nullptr) &&
          update_(context_.get(), output, &written, size, input, size));
  }

 private:
  using Context = std::unique_ptr<void, OSSL_FUNC_cipher_freectx_fn*>;

  void Check(bool succeeded) const {
    if (succeeded) return;
    ERR_clear_error();
    throw Napi::Error::New(env_, "OpenSSL refused AES-256-XTS with this key");
  }

  Napi::Env env_;
  Context context_{nullptr, nullptr};
  OSSL_FUNC_cipher_encrypt_init_fn* init_ = nullptr;
  OSSL_FUNC_cipher_update_fn* update_ = nullptr;
};

// The arguments of encrypt and decrypt, and a place in the pieces that moves forward.
class Batch {
 public:
  explicit Batch(const Napi::CallbackInfo& info) {
    const Bytes given = ToBytes(info[0]);
    ciphertext = given.data;
    lba = ToInteger(info[1]);
    block_size = ToInteger(info[2], kMaxBlockSize);
    pieces_.reserve(info.Length());
    for (size_t index = 3; index < info.Length(); index++) {
      const Bytes piece = ToBytes(info[index]);
      if (piece.size > 0) pieces_.push_back(piece);
      size += piece.size;
    }
    if (block_size == 0 || block_size % kAesBlockSize != 0 || size % block_size != 0 || size > given.size) {
      throw Napi::RangeError::New(info.Env(), "expected whole blocks that fit the ciphertext buffer");
    }
  }

  // The blocks that lie whole in the next piece; none if the next one is split between pieces.
  Bytes TakeWholeBlocks() { return Take(pieces_[next_].size / block_size * block_size); }

  // Calls `copy(part, offset in the block)` for each part of the next block.
  template <typename Copy>
  void TakeSplitBlock(Copy copy) {
    for (size_t offset = 0; offset < block_size;) {
      const Bytes part = Take(block_size - offset);
      copy(part, offset);
      offset += part.size;
    }
  }

  uint8_t* ciphertext;
  size_t size = 0;
  uint64_t lba;
  size_t block_size;

 private:
  Bytes Take(size_t most) {
    Bytes& piece = pieces_[next_];
    const Bytes taken{piece.data, std::min(most, piece.size)};
    piece.data += taken.size;
    piece.size -= taken.size;
    if (piece.size == 0) next_++;
    return taken;
  }

  std::vector<Bytes> pieces_;
  size_t next_ = 0;
};

bool IsZero(const uint8_t* bytes, size_t size) { return bytes[0] == 0 && std::memcmp(bytes, bytes + 1, size - 1) == 0; }

class XtsKey : public Napi::ObjectWrap<XtsKey> {
 public:
  explicit XtsKey(const Napi::CallbackInfo& info)
      : ObjectWrap(info),
        encryption_(info.Env(), ToBytes(info[0]), true),
        decryption_(info.Env(), ToBytes(info[0]), false) {
    const bool openssl_only = info.Length() > 1 && ToBoolean(info[1]);
    if (!openssl_only && WideXts::IsAvailable()) wide_ = std::make_unique<WideXts>(ToBytes(info[0]).data);
  }

  void Encrypt(const Napi::CallbackInfo& info) {
    Batch batch(info);
    uint8_t joined[kMaxBlockSize];
    for (size_t done = 0; done < batch.size;) {
      Bytes plaintext = batch.TakeWholeBlocks();
      if (plaintext.size == 0) {
        batch.TakeSplitBlock([&](Bytes part, size_t at) { std::memcpy(joined + at, part.data, part.size); });
        plaintext = {joined, batch.block_size};
      }
      Run(true, batch, done, plaintext.data, batch.ciphertext + done, plaintext.size);
      done += plaintext.size;
    }
  }

  void Decrypt(const Napi::CallbackInfo& info) {
    Batch batch(info);
    uint8_t joined[kMaxBlockSize];
    for (size_t done = 0; done < batch.size;) {
      const Bytes whole = batch.TakeWholeBlocks();
      const Bytes plaintext = whole.size > 0 ? whole : Bytes{joined, batch.block_size};
      DecryptWritten(batch, done, plaintext);
      if (whole.size == 0)
        batch.TakeSplitBlock([&](Bytes part, size_t at) { std::memcpy(part.data, joined + at, part.size); });
      done += plaintext.size;
    }
  }

 private:
  // Looks only a page ahead for blocks of zeros, so that the ciphertext is still read in order.
  void DecryptWritten(const Batch& batch, size_t done, Bytes plaintext) {
    const uint8_t* ciphertext = batch.ciphertext + done;
    for (size_t start = 0, end = 0; start < plaintext.size; start = end) {
      const size_t limit = std::min(plaintext.size, start + kMaxBlockSize);
      while (end < limit && !IsZero(ciphertext + end, batch.block_size)) end += batch.block_size;
      if (end > start) {
        Run(false, batch, done + start, ciphertext + start, plaintext.data + start, end - start);
      } else {
        std::memset(plaintext.data + start, 0, batch.block_size);
        end += batch.block_size;
      }
    }
  }

  // The blocks that lie `done` bytes into the batch.
  void Run(bool encrypting, const Batch& batch, size_t done, const uint8_t* input, uint8_t* output, size_t size) {
    const size_t block_size = batch.block_size;
    uint64_t lba = batch.lba + done / block_size;
    if (wide_ && block_size % WideXts::kUnit == 0)
      return wide_->Run(encrypting, lba, input, output, block_size, size / block_size);
    Schedule& schedule = encrypting ? encryption_ : decryption_;
    for (size_t at = 0; at < size; at += block_size) schedule.Run(lba++, input + at, output + at, block_size);
  }

  Schedule encryption_;
  Schedule decryption_;
  std::unique_ptr<WideXts> wide_;
};

}  // namespace

void ExportXts(Napi::Env env, Napi::Object exports) {
  exports["XtsKey"] = XtsKey::DefineClass(
      env, "XtsKey",
      {XtsKey::InstanceMethod<&XtsKey::Encrypt>("encrypt"), XtsKey::InstanceMethod<&XtsKey::Decrypt>("decrypt")});
}

}  // namespace opaldrive
