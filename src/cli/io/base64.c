#include "io/base64.h"

#include <stdint.h>

size_t base64_encode(char *text, const void *data, size_t len)
{
    static const char letters[] =
        "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/=";
    const unsigned char *bytes = data;
    size_t written = 0;

    for (size_t at = 0; at < len; at += 3) {
        uint32_t group = 0;
        for (size_t i = 0; i < 3; i++)
            group = group << 8 | (at + i < len ? bytes[at + i] : 0U);
        for (size_t i = 0; i < 4; i++)
            text[written++] = letters[at + i <= len ? group >> (18 - 6 * i) & 63 : 64];
    }
    return written;
}

static int value_of(char letter)
{
    if (letter >= 'A' && letter <= 'Z')
        return letter - 'A';
    if (letter >= 'a' && letter <= 'z')
        return letter - 'a' + 26;
    if (letter >= '0' && letter <= '9')
        return letter - '0' + 52;
    if (letter == '+')
        return 62;
    return letter == '/' ? 63 : -1;
}

bool base64_decode(void *data, size_t *data_len, const char *text, size_t len)
{
    unsigned char *bytes = data;
    uint32_t pending = 0;
    unsigned bits = 0;
    bool padded = false;

    *data_len = 0;
    for (size_t at = 0; at < len; at++) {
        padded |= text[at] == '=';
        if (text[at] == '=' || text[at] == '\n' || text[at] == '\r')
            continue;
        int value = value_of(text[at]);
        if (value < 0 || padded)
            return false;
        pending = pending << 6 | (uint32_t)value;
        bits += 6;
        if (bits >= 8) {
            bits -= 8;
            bytes[(*data_len)++] = (unsigned char)(pending >> bits);
        }
    }
    /* A whole letter left over, or bits that no byte accounts for, mean that text was cut off. */
    return bits < 6 && (pending & ((1U << bits) - 1)) == 0;
}
