// What a compiler may call by itself, for a library that is linked with nothing else.
#pragma once

#define SUPPLIED extern "C" __attribute__((visibility("hidden"), no_builtin))

SUPPLIED void *memset(void *to, int value, __SIZE_TYPE__ size) {
  for (__SIZE_TYPE__ i = 0; i < size; i++)
    ((char *)to)[i] = (char)value;
  return to;
}
SUPPLIED void *memcpy(void *__restrict to, const void *__restrict from, __SIZE_TYPE__ size) {
  for (__SIZE_TYPE__ i = 0; i < size; i++)
    ((char *)to)[i] = ((const char *)from)[i];
  return to;
}

#ifdef _WIN32
extern "C" int DllMainCRTStartup(void *, unsigned, void *) { return 1; }
#endif

#if defined(_WIN32) && defined(__x86_64__)
// Windows grows a stack one page at a time, so a large frame of %rax bytes is touched from the top down first.
asm(R"(
.text
.globl ___chkstk_ms
___chkstk_ms:
  push %rcx
  lea 16(%rsp), %rcx
  push %rax
1:
  sub $4096, %rcx
  test %rcx, (%rcx)
  sub $4096, %rax
  jg 1b
  pop %rax
  pop %rcx
  ret
)");
#endif
