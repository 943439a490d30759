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
