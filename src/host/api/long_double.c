/* Rust has no long double, and HINCRBYFLOAT's digits depend on it. Values cross as opaque bytes. */

#include <ctype.h>
#include <errno.h>
#include <math.h>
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

int shardpack_long_double_is_finite(const opaque *number) {
    return isfinite(unwrap(number));
}

/* Prints the sum with 17 decimals and returns its length, or -1 if it is not finite. */
int shardpack_long_double_print_sum(const opaque *left, const opaque *right, char *text, size_t capacity) {
    long double sum = unwrap(left) + unwrap(right);
    return isfinite(sum) ? snprintf(text, capacity, "%.17Lf", sum) : -1;
}
