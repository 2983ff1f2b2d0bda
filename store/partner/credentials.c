/* Reading a bucket's credentials. No message here may quote a value. */
#include "store/partner/credentials.h"

#include "base/conf.h"
#include "base/crypto.h"
#include "base/file.h"
#include "base/memory.h"
#include "base/text.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#define FIELD(name) offsetof(struct credentials, name), sizeof(((struct credentials *)NULL)->name)

static const struct field {
    const char *key, *variable;
    size_t offset, room;
    const char *forbidden; /* What would end the value within a signature. */
} fields[] = {
    {"aws_access_key_id", "AWS_ACCESS_KEY_ID", FIELD(key_id), ","},
    {"aws_secret_access_key", "AWS_SECRET_ACCESS_KEY", FIELD(secret), ""},
    {"aws_session_token", "AWS_SESSION_TOKEN", FIELD(token), ""},
    {"region", "AWS_REGION", FIELD(region), ",/:"},
};

static const char *value_of(const struct credentials *credentials, const struct field *field)
{
    return (const char *)credentials + field->offset;
}

bool credentials_equal(const struct credentials *a, const struct credentials *b)
{
    for (size_t i = 0; i < COUNT_OF(fields); i++)
        if (strcmp(value_of(a, &fields[i]), value_of(b, &fields[i])) != 0)
            return false;
    return true;
}

static bool fits_a_header(const struct field *field, const char *value)
{
    for (const char *at = value; *at; at++)
        if (*at <= ' ' || *at > '~' || strchr(field->forbidden, *at))
            return false;
    return true;
}

static enum status set_field(struct credentials *credentials, const struct field *field,
                             const char *value)
{
    if (strlen(value) >= field->room)
        return fail(ST_USAGE, "%s is longer than %zu bytes", field->key, field->room - 1);
    if (!fits_a_header(field, value))
        return fail(ST_USAGE, "%s has a space or another character that cannot be part of it",
                    field->key);
    memcpy((char *)credentials + field->offset, value, strlen(value) + 1);
    return ST_OK;
}

enum status credentials_set(struct credentials *credentials, const char *key, const char *value)
{
    for (size_t i = 0; i < COUNT_OF(fields); i++)
        if (!strcasecmp(key, fields[i].key) || !strcasecmp(key, fields[i].variable))
            return set_field(credentials, &fields[i], value);
    return fail(ST_MISSING, "'%.24s' is not something that this Kith knows", key);
}

static enum status load_environment(struct credentials *out)
{
    enum status st = ST_OK;

    for (size_t i = 0; st == ST_OK && i < COUNT_OF(fields); i++) {
        const char *value = getenv(fields[i].variable);
        char *copy = memory_string(value ? value : "");

        if ((st = set_field(out, &fields[i], text_trim(copy))) != ST_OK)
            status_prefix("$%s", fields[i].variable);
        crypto_wipe(copy, strlen(copy));
        free(copy);
    }
    if (st == ST_OK && !*out->key_id && !*out->secret)
        return fail(ST_MISSING, "a bucket needs credentials: give --credentials FILE, or set "
                                "AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY");
    return st;
}

static const char *after_word(const char *text, const char *word)
{
    size_t size = strlen(word);

    if (strncasecmp(text, word, size) != 0 || !isblank((unsigned char)text[size]))
        return text;
    return text + size + strspn(text + size, " \t");
}

struct profiles {
    struct strings names; /* Those that have a key. */
    const char *chosen;
    struct credentials *out;
};

/* ~/.aws/config writes "[profile NAME]", and a file for the shell has no sections. */
static const char *profile_of(const struct conf_line *line)
{
    return *line->section ? after_word(line->section, "profile") : "default";
}

static enum status note_profile(void *context, const struct conf_line *line)
{
    struct profiles *profiles = context;

    if (!strcasecmp(after_word(line->key, "export"), fields[0].key) &&
        !strings_contain(&profiles->names, profile_of(line)))
        strings_add(&profiles->names, profile_of(line));
    return ST_OK;
}

static enum status take_line(void *context, const struct conf_line *line)
{
    struct profiles *profiles = context;

    if (strcmp(profile_of(line), profiles->chosen) != 0)
        return ST_OK;

    enum status st = credentials_set(profiles->out, after_word(line->key, "export"), line->value);

    return st == ST_MISSING ? ST_OK : st; /* Other programs keep their settings here too. */
}

static enum status choose_profile(struct profiles *profiles, const char *file)
{
    const char *wanted = getenv("AWS_PROFILE");
    struct buffer names = {0};

    if (!profiles->names.count)
        return fail(ST_USAGE,
                    "%s has no credentials: it needs the lines `aws_access_key_id = ...` and "
                    "`aws_secret_access_key = ...`",
                    file);
    profiles->chosen = profiles->names.count == 1 ? profiles->names.items[0]
                       : wanted && *wanted        ? wanted
                                                  : "default";
    if (strings_contain(&profiles->names, profiles->chosen))
        return ST_OK;
    strings_join(&profiles->names, ", ", &names);
    status_explain("%s has no profile '%s'; set AWS_PROFILE to one of %s", file, profiles->chosen,
                   buffer_text(&names));
    buffer_free(&names);
    return ST_USAGE;
}

static enum status load_file(const char *file, struct credentials *out)
{
    struct profiles profiles = {.out = out};
    struct buffer text = {0};
    enum status st = text_load(AT_FDCWD, file, MIB, &text);

    if (st == ST_OK)
        st = conf_read(buffer_text(&text), file, note_profile, &profiles);
    if (st == ST_OK)
        st = choose_profile(&profiles, file);
    if (st == ST_OK)
        st = conf_read(buffer_text(&text), file, take_line, &profiles);
    strings_free(&profiles.names);
    buffer_wipe(&text);
    return st == ST_OK || st == ST_INTERRUPTED ? st : ST_USAGE;
}

enum status credentials_load(const char *file, const char *region, struct credentials *out)
{
    *out = (struct credentials){0};

    enum status st = file ? load_file(file, out) : load_environment(out);

    if (st == ST_OK && (!*out->key_id || !*out->secret)) {
        const struct field *absent = &fields[*out->key_id ? 1 : 0];

        st = file ? fail(ST_USAGE, "%s has no %s", file, absent->key)
                  : fail(ST_USAGE, "only half of the credentials are set: $%s is missing",
                         absent->variable);
    }
    if (st == ST_OK && region)
        st = credentials_set(out, "region", region);
    if (st != ST_OK)
        crypto_wipe(out, sizeof *out);
    return st;
}

void credentials_format(const struct credentials *credentials, struct buffer *text)
{
    for (size_t i = 0; i < COUNT_OF(fields); i++)
        if (*value_of(credentials, &fields[i]))
            conf_add(text, fields[i].key, value_of(credentials, &fields[i]));
}

void credentials_write(struct buffer *out, const struct credentials *credentials)
{
    for (size_t i = 0; i < COUNT_OF(fields); i++)
        buffer_string(out, value_of(credentials, &fields[i]));
}

void credentials_read(struct cursor *in, struct credentials *out)
{
    for (size_t i = 0; i < COUNT_OF(fields); i++) {
        char *value = (char *)out + fields[i].offset;

        cursor_string(in, value, fields[i].room);
        cursor_require(in, fits_a_header(&fields[i], value), "a bucket's credentials are damaged");
    }
}
