/* Wildcards, one character at a time. */
#include "src/snapshot/wildcard.h"

#include "base/memory.h"
#include "base/text.h"

#include <errno.h>
#include <pthread.h>
#include <stdio.h>
#include <string.h>
#include <wctype.h>

/* Added to a byte that is not UTF-8, this gives a number that no character has. */
#define STRAY_BYTES 0xdc00U
#define CHARACTER_BYTES_MAX 4

/* Loaded once, and never changed. */
static locale_t utf8_locale;

static void load_utf8_locale(void)
{
    if (!(utf8_locale = newlocale(LC_CTYPE_MASK, "C.UTF-8", (locale_t)0)) && errno == ENOMEM)
        memory_exhausted();
}

locale_t wildcard_locale(void)
{
    static pthread_once_t loaded = PTHREAD_ONCE_INIT;

    pthread_once(&loaded, load_utf8_locale);
    return utf8_locale;
}

static uint32_t take_character(const char **text)
{
    struct bytes next = {(const uint8_t *)*text, 1};
    uint32_t point = *next.data;

    if (point >= 0x80) {
        next.size = strnlen(*text, CHARACTER_BYTES_MAX);
        if (!(next.size = text_character_at(next, 0, &point)))
            point = STRAY_BYTES + *next.data;
    }
    *text += MAX(next.size, 1);
    return point;
}

static uint32_t take_escaped(const char **wildcard)
{
    *wildcard += **wildcard == '\\' && (*wildcard)[1];
    return take_character(wildcard);
}

static uint32_t fold(uint32_t point, bool ignore_case)
{
    if (!ignore_case)
        return point;
    return point >= 0x80 && wildcard_locale() ? towlower_l(point, utf8_locale) : towlower(point);
}

/* If `*wildcard` is at something like [:digit:], passes it and says whether `point` is one. */
static bool take_class(const char **wildcard, uint32_t point, bool *is_member)
{
    char name[16];
    int size = 0;

    if (strncmp(*wildcard, "[:", 2) != 0 || sscanf(*wildcard, "[:%15[a-z]:]%n", name, &size) != 1 ||
        !size)
        return false;
    *wildcard += size;
    *is_member |= point >= 0x80 && wildcard_locale()
                      ? iswctype_l(point, wctype_l(name, utf8_locale), utf8_locale) != 0
                      : iswctype(point, wctype(name)) != 0;
    return true;
}

/* The same for [...]. Without its end, the bracket stands for itself. */
static bool take_set(const char **wildcard, uint32_t point, bool ignore_case, bool *is_member)
{
    const char *at = *wildcard + 1;
    bool is_negated = *at == '!' || *at == '^', is_listed = false;
    uint32_t folded = fold(point, ignore_case);

    at += is_negated;
    for (const char *first = at; at == first || *at != ']';) {
        if (!*at)
            return false;
        if (take_class(&at, point, &is_listed))
            continue;

        uint32_t low = take_escaped(&at), high = low;

        if (at[0] == '-' && at[1] && at[1] != ']') {
            at++;
            high = take_escaped(&at);
        }
        is_listed |= fold(low, ignore_case) <= folded && folded <= fold(high, ignore_case);
    }
    *wildcard = at + 1;
    *is_member = is_listed != is_negated;
    return true;
}

/* Passes one character of each, and returns whether they agree. */
static bool take_match(const char **wildcard, const char **name, bool ignore_case)
{
    uint32_t point = take_character(name);
    bool is_member = false;

    if (**wildcard == '?') {
        ++*wildcard;
        return true;
    }
    if (**wildcard == '[' && take_set(wildcard, point, ignore_case, &is_member))
        return is_member;
    return fold(take_escaped(wildcard), ignore_case) == fold(point, ignore_case);
}

/* Only the last * is ever tried again, which is enough, and keeps the time polynomial. */
bool wildcard_matches(const char *wildcard, const char *name, bool ignore_case)
{
    const char *retry_wildcard = NULL, *retry_name = NULL;

    while (*name) {
        if (*wildcard == '*') {
            retry_wildcard = ++wildcard;
            retry_name = name;
        } else if (!*wildcard || !take_match(&wildcard, &name, ignore_case)) {
            if (!retry_name)
                return false;
            take_character(&retry_name);
            wildcard = retry_wildcard;
            name = retry_name;
        }
    }
    return !wildcard[strspn(wildcard, "*")];
}
