// What stands in for a field that a model has no use for. Code that touches one needs no guard, and costs nothing.
#pragma once
#include "platform/base.h"

template <class T> struct Absent {
  INLINE operator T() const { return T{}; }
  INLINE void operator=(T) {}
  INLINE void operator+=(T) {}
  INLINE void operator-=(T) {}
  INLINE T operator++(int) { return T{}; }
  INLINE T operator--(int) { return T{}; }
  INLINE T operator++() { return T{}; }
  INLINE T operator--() { return T{}; }
};

// An absent array or struct is only named in code that the model never reaches.
template <class T> struct Unreached {
  INLINE T &operator*() const { return *(T *)this; }
  INLINE T &operator[](int) const { return **this; }
};
template <class T> INLINE T &unwrapped(T &field) { return field; }
template <class T> INLINE T &unwrapped(Unreached<T> &field) { return *field; }
