/* Checksummed base-32 codes, and finding the slip in one that was mistyped. */
#include "proto/code.h"

#include "base/crypto.h"
#include "base/memory.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>

/* Crockford's: no i, l, o or u. */
static const char alphabet[] = "0123456789abcdefghjkmnpqrstvwxyz";

enum {
    CHECK_BYTES = 5,
    GROUP_SYMBOLS = 5,
    /* Locating a slip takes time in the square of the length. */
    SEARCH_SYMBOLS_MAX = 600,
};

static uint64_t check_of(const char *kind, struct bytes payload)
{
    return checksum_of(payload, checksum_of(bytes_of_text(kind), 0)) >> (64 - 8 * CHECK_BYTES);
}

void code_encode(const char *kind, struct bytes payload, struct buffer *out)
{
    struct buffer raw = {0};

    buffer_add_bytes(&raw, payload);
    store_be(buffer_extend(&raw, CHECK_BYTES), check_of(kind, payload), CHECK_BYTES);

    size_t symbols = (8 * raw.size + 4) / 5;

    buffer_u8(&raw, 0);
    buffer_printf(out, "kith-%s", kind);
    for (size_t i = 0; i < symbols; i++) {
        if (i % GROUP_SYMBOLS == 0)
            buffer_u8(out, '-');
        buffer_add(out, &alphabet[load_be(raw.data + 5 * i / 8, 2) >> (11 - 5 * i % 8) & 31], 1);
    }
    buffer_wipe(&raw);
}

/* Keeps letters and digits only, with look-alikes folded to the symbols that they resemble. */
static char *normalise(const char *text)
{
    char *symbols = memory_string(text), *out = symbols;

    for (; *text; text++) {
        char symbol = (char)tolower((unsigned char)*text);

        if (symbol == 'o')
            *out++ = '0';
        else if (symbol == 'i' || symbol == 'l')
            *out++ = '1';
        else if (isascii(symbol) && isalnum((unsigned char)symbol))
            *out++ = symbol;
    }
    *out = '\0';
    return symbols;
}

static char *prefix_of(const char *kind)
{
    char *spelled = memory_printf("kith%s", kind), *prefix = normalise(spelled);

    free(spelled);
    return prefix;
}

/* The symbols after the prefix, for the caller to free, or NULL if there is no such prefix. */
static char *symbols_of(const char *kind, const char *text)
{
    char *prefix = prefix_of(kind), *all = normalise(text);
    const char *found = strstr(all, prefix);
    char *symbols = found ? memory_string(found + strlen(prefix)) : NULL;

    free(prefix);
    free(all);
    return symbols;
}

bool code_is_kind(const char *kind, const char *text)
{
    char *symbols = symbols_of(kind, text);
    bool found = symbols != NULL;

    free(symbols);
    return found;
}

bool code_ends_with(const char *code, const char *typed, unsigned groups)
{
    char *whole = normalise(code), *end = normalise(typed);
    size_t size = strlen(whole), typed_size = strlen(end);
    size_t least = strlen(strrchr(code, '-') + 1) + (size_t)(groups - 1) * GROUP_SYMBOLS;
    bool matches =
        typed_size >= least && typed_size <= size && strcmp(whole + size - typed_size, end) == 0;

    crypto_wipe(whole, size);
    free(whole);
    free(end);
    return matches;
}

static bool unpack(const char *kind, const char *symbols, struct buffer *payload)
{
    unsigned pending = 0, bits = 0;

    payload->size = 0;
    for (; *symbols; symbols++) {
        const char *found = strchr(alphabet, *symbols);

        if (!found)
            return false;
        pending = pending << 5 | (unsigned)(found - alphabet);
        if ((bits += 5) >= 8) {
            buffer_u8(payload, (uint8_t)(pending >> (bits -= 8)));
            pending &= (1U << bits) - 1;
        }
    }
    if (pending || bits >= 5 || payload->size < CHECK_BYTES)
        return false;
    payload->size -= CHECK_BYTES;
    return load_be(payload->data + payload->size, CHECK_BYTES) ==
           check_of(kind, buffer_bytes(payload));
}

/* Mail puts words before a code, which may even spell its prefix, and words after it. The checksum
 * tells where it is. */
static bool unpack_among_words(const char *kind, const char *text, struct buffer *payload)
{
    char *prefix = prefix_of(kind);
    bool found = false;

    for (size_t end = 0; !found && text[end];) {
        end += 1 + strcspn(text + end + 1, " \t\r\n");

        char *words = memory_substring(text, end), *symbols = normalise(words);
        const char *last = NULL;

        for (const char *at = symbols; (at = strstr(at, prefix)); at++)
            last = at;
        found = last && unpack(kind, last + strlen(prefix), payload);
        free(symbols);
        free(words);
    }
    free(prefix);
    return found;
}

struct search {
    const char *kind, *symbols;
    struct buffer trial, payload;
};

/* Is the code right with `dropped` symbols at `at` replaced by `put`? */
static bool mends(struct search *search, size_t at, size_t dropped, struct bytes put)
{
    if (strnlen(search->symbols + at, dropped) < dropped)
        return false;
    buffer_set(&search->trial, bytes_at(search->symbols, at));
    buffer_add_bytes(&search->trial, put);
    buffer_add_text(&search->trial, search->symbols + at + dropped);
    return unpack(search->kind, buffer_text(&search->trial), &search->payload);
}

static const char *slip_at(struct search *search, size_t at)
{
    const char *here = search->symbols + at;

    for (const char *symbol = alphabet; *symbol; symbol++) {
        if (mends(search, at, 1, bytes_at(symbol, 1)))
            return "a character is wrong";
        if (mends(search, at, 0, bytes_at(symbol, 1)))
            return "a character is missing";
    }
    if (mends(search, at, 1, bytes_at(NULL, 0)))
        return "there is a character too many";
    if (here[0] && mends(search, at, 2, bytes_at((char[]){here[1], here[0]}, 2)))
        return "two characters are swapped";
    return NULL;
}

static enum status explain_slip(const char *kind, const char *symbols)
{
    struct search search = {.kind = kind, .symbols = symbols};
    size_t count = strlen(symbols), at = 0;
    const char *slip = NULL;

    while (count <= SEARCH_SYMBOLS_MAX && at <= count && !(slip = slip_at(&search, at)))
        at++;
    buffer_free(&search.trial);
    buffer_free(&search.payload);
    if (!slip)
        return fail(ST_USAGE, "the code is mistyped or cut short; compare it with the original");
    return fail(ST_USAGE, "the code is mistyped: %s in group %zu after 'kith-%s'", slip,
                at / GROUP_SYMBOLS + 1, kind);
}

enum status code_decode(const char *kind, const char *text, struct buffer *payload)
{
    if (strlen(text) > CODE_TEXT_MAX)
        return fail(ST_USAGE, "that is too long to be a code");

    char *symbols = symbols_of(kind, text);
    enum status st = ST_OK;

    if (!symbols)
        st = fail(ST_USAGE,
                  "the code is mistyped or of another kind: it should start with 'kith-%s-'", kind);
    else if (!unpack(kind, symbols, payload) && !unpack_among_words(kind, text, payload))
        st = explain_slip(kind, symbols);
    free(symbols);
    return st;
}
