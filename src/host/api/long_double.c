/* Rust has no long double, and HINCRBYFLOAT's digits depend on it. Values cross as opaque bytes. */

#include <ctype.h>
#include <errno.h>
#include <float.h>
#include <math.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

typedef struct {
    unsigned char bytes[16];
} opaque;

_Static_assert(sizeof(long double) <= sizeof(opaque), "a long double must fit");

static long double unwrap(const opaque *number) {
    long double value;
    memcpy(&value, number, sizeof value);
    return value;
}

/* `text` has `len` bytes and then a NUL. Returns whether all of it is a number in range. */
int shardpack_long_double_parse(const char *text, size_t len, opaque *number) {
    char *end;
    errno = 0;
    long double value = strtold(text, &end);
    int out_of_range = errno == ERANGE && (isinf(value) || value == 0);
    memcpy(number, &value, sizeof value);
    return len > 0 && !isspace((unsigned char)text[0]) && end == text + len && !out_of_range && !isnan(value);
}

/* Where both integers are exact, their quotient is rounded as strtold would round it. Returns whether they are. */
int shardpack_long_double_divide(int64_t dividend, uint64_t divisor, opaque *number) {
    long double value = (long double)dividend / (long double)divisor;
    memcpy(number, &value, sizeof value);
    return LDBL_MANT_DIG >= 64;
}

double shardpack_long_double_rounded(const opaque *number) {
    return (double)unwrap(number);
}

int shardpack_long_double_is_finite(const opaque *number) {
    return isfinite(unwrap(number));
}

#if LDBL_MANT_DIG == 64 && defined(__SIZEOF_INT128__)
/* As "%.17Lf" in a tenth of its time, from 1 to 2^62, where the fraction is a whole number of 2^-64ths. Else 0. */
static int print_ordinary(long double number, char *text) {
    long double size = fabsl(number);
    if (size < 1 || size >= 0x1p62L) return 0;
    const uint64_t unit = 100000000000000000, half = (uint64_t)1 << 63;
    uint64_t whole = (uint64_t)size;
    unsigned __int128 scaled = (unsigned __int128)(uint64_t)((size - (long double)whole) * 0x1p64L) * unit;
    uint64_t decimals = (uint64_t)(scaled >> 64), rest = (uint64_t)scaled;
    decimals += rest > half || (rest == half && decimals % 2 == 1);
    whole += decimals / unit;
    char digits[40], *start = digits + sizeof digits;
    for (int place = 0; place < 17; place++, decimals /= 10) *--start = (char)('0' + decimals % 10);
    *--start = '.';
    for (; whole > 0; whole /= 10) *--start = (char)('0' + whole % 10);
    if (number < 0) *--start = '-';
    int len = (int)(digits + sizeof digits - start);
    memcpy(text, start, (size_t)len);
    return len;
}
#else
#define print_ordinary(number, text) 0
#endif

/* Prints the sum with 17 decimals and returns its length, or -1 if it is not finite. `capacity` is 40 or more. */
int shardpack_long_double_print_sum(const opaque *left, const opaque *right, char *text, size_t capacity) {
    long double sum = unwrap(left) + unwrap(right);
    if (!isfinite(sum)) return -1;
    int len = print_ordinary(sum, text);
    return len > 0 ? len : snprintf(text, capacity, "%.17Lf", sum);
}
