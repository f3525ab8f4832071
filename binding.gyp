{
  "targets": [
    {
      "target_name": "opaldrive",
      "sources": [
        "native/addon.cc",
        "native/crc32c.cc",
        "native/events.cc",
        "native/files.cc",
        "native/ioctl.cc",
        "native/jobs.cc",
        "native/mapping.cc",
        "native/sockets.cc",
        "native/support.cc",
        "native/wide-xts.cc",
        "native/xts.cc"
      ],
      "include_dirs": ["<!(node -p \"require('node-addon-api').include_dir\")"],
      "defines": ["NAPI_VERSION=8", "NAPI_CPP_EXCEPTIONS", "NODE_ADDON_API_DISABLE_DEPRECATED"],
      "cflags!": ["-fno-exceptions"],
      "cflags_cc!": ["-fno-exceptions"],
      "cflags_cc": ["-fexceptions", "-fvisibility=hidden"],
      "libraries!": ["-lnode"]
    }
  ]
}
