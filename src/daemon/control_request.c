/* Checking a request against the table of methods, and spelling it as a command line. */
#include "src/daemon/control_request.h"

#include "base/memory.h"

#include <jansson.h>
#include <sodium.h>
#include <stdlib.h>
#include <string.h>

void control_request_free(struct control_request *request)
{
    strings_free(&request->flags);
    strings_free(&request->operands);
    buffer_wipe(&request->input);
}

static enum status read_base64(const json_t *string, struct buffer *out)
{
    size_t size = json_string_length(string);

    if (sodium_base642bin(buffer_reserve(out, size + 1), size, json_string_value(string), size,
                          NULL, &out->size, NULL, sodium_base64_VARIANT_ORIGINAL) != 0)
        return fail(ST_MALFORMED, "is not base64");
    return memchr(out->data, '\0', out->size) ? fail(ST_MALFORMED, "has a zero byte") : ST_OK;
}

static enum status read_path(const json_t *value, struct buffer *out)
{
    const json_t *encoded = json_object_get(value, "base64");
    enum status st = ST_OK;

    if (json_is_string(value))
        buffer_add_text(out, json_string_value(value));
    else if (json_is_string(encoded) && json_object_size(value) == 1)
        st = read_base64(encoded, out);
    else
        st = fail(ST_MALFORMED, "must be a string, or {\"base64\": a string}");
    if (st == ST_OK && *buffer_text(out) != '/')
        st = fail(ST_MALFORMED, "must be an absolute path");
    return st;
}

static enum status read_number(const json_t *value, json_int_t least, json_int_t most,
                               struct buffer *out)
{
    json_int_t number = json_integer_value(value);

    if (!json_is_integer(value) || number < least || number > most)
        return most < INT64_MAX
                   ? fail(ST_MALFORMED, "must be a whole number from %lld to %lld", least, most)
                   : fail(ST_MALFORMED, "must be a whole number from %lld up", least);
    buffer_printf(out, "%lld", number);
    return ST_OK;
}

/* Jansson has refused strings with a zero byte in them. */
static enum status read_value(enum parameter_type type, const json_t *value, struct buffer *out)
{
    if (type == PARAMETER_PATH)
        return read_path(value, out);
    if (type == PARAMETER_COUNT)
        return read_number(value, 1, CONTROL_LIST_MAX, out);
    if (type == PARAMETER_TASK || (type == PARAMETER_SIZE && !json_is_string(value)))
        return read_number(value, 0, INT64_MAX, out);
    if (type == PARAMETER_SWITCH) {
        buffer_add_text(out, json_is_true(value) ? "true" : "false");
        return json_is_boolean(value) ? ST_OK : fail(ST_MALFORMED, "must be true or false");
    }
    if (!json_is_string(value))
        return fail(ST_MALFORMED, "must be a string");
    buffer_add_text(out, json_string_value(value));
    return ST_OK;
}

static void place(struct control_request *request, const struct parameter *parameter,
                  const char *text)
{
    struct strings *operands = &request->operands;
    char *word = NULL;

    if (parameter->form == FORM_SECRET) {
        buffer_add_text(&request->input, text);
        text = "-";
    }
    if (parameter->flag) {
        word = memory_printf("--%s=%s", parameter->flag, text);
        strings_add(&request->flags, word);
    } else if (parameter->form == FORM_JOINED) {
        word = memory_printf("%s:%s", operands->items[operands->count - 1], text);
        memory_replace(&operands->items[operands->count - 1], word);
    } else {
        strings_add(operands, text);
    }
    free(word);
}

static enum status take_value(struct control_request *request, const struct parameter *parameter,
                              const json_t *value)
{
    struct buffer text = {0};
    enum status st = read_value(parameter->type, value, &text);

    if (st == ST_OK && parameter->type == PARAMETER_TASK)
        request->task = json_integer_value(value);
    else if (st == ST_OK)
        place(request, parameter, buffer_text(&text));
    buffer_wipe(&text);
    return st;
}

/* An empty list of paths is refused, since the command would take it to mean everything. */
static enum status take_parameter(struct control_request *request,
                                  const struct parameter *parameter, const json_t *value)
{
    size_t least = parameter->type == PARAMETER_PATH, count = json_array_size(value);
    enum status st = ST_OK;

    if (!value || json_is_null(value)) {
        if (parameter->otherwise)
            strings_add(&request->flags, parameter->otherwise);
        return parameter->is_needed ? fail(ST_MALFORMED, "is missing") : ST_OK;
    }
    if (parameter->form != FORM_LIST)
        return take_value(request, parameter, value);
    if (!json_is_array(value) || count < least || count > CONTROL_LIST_MAX)
        return fail(ST_MALFORMED, "must be a list of %zu to %d items", least, CONTROL_LIST_MAX);
    for (size_t i = 0; st == ST_OK && i < count; i++)
        st = take_value(request, parameter, json_array_get(value, i));
    return st;
}

/* Takes each that it knows out of `params`, so that what is left is unknown. */
static enum status take_parameters(struct control_request *request, json_t *params)
{
    if (params && !json_is_object(params) && !json_is_null(params))
        return fail(ST_MALFORMED, "params must be an object");
    for (const struct parameter *each = request->method->parameters; each && each->name; each++) {
        if (take_parameter(request, each, json_object_get(params, each->name)) != ST_OK)
            return fail_within(ST_MALFORMED, "%s", each->name);
        json_object_del(params, each->name);
    }
    if (json_object_size(params))
        return fail(ST_MALFORMED, "there is no parameter '%.64s'",
                    json_object_iter_key(json_object_iter(params)));
    return ST_OK;
}

static enum status take_message(struct control_request *request, const json_t *message)
{
    const json_t *id = json_object_get(message, "id");
    const char *name = json_string_value(json_object_get(message, "method"));
    json_t *params = json_object_get(message, "params");

    if (!json_is_integer(id) || json_integer_value(id) < 0)
        return fail(ST_MALFORMED, "a request is an object whose id is a whole number from 0 up");
    request->id = json_integer_value(id);
    if (json_integer_value(json_object_get(message, "version")) != CONTROL_VERSION)
        return fail(ST_DENIED, "this daemon speaks \"version\": %d only", CONTROL_VERSION);
    if (!name || json_object_size(message) != (params ? 4U : 3U))
        return fail(ST_MALFORMED, "a request has a version, an id, a method's name and perhaps "
                                  "params, and nothing else");
    for (const struct method *method = control_methods; method->name; method++)
        if (strcmp(method->name, name) == 0)
            request->method = method;
    if (!request->method)
        return fail(ST_MALFORMED, "there is no method '%.64s'", name);
    return take_parameters(request, params) == ST_OK ? ST_OK
                                                     : fail_within(ST_MALFORMED, "%s", name);
}

enum status control_request_decode(struct bytes line, struct control_request *out)
{
    json_error_t error;

    *out = (struct control_request){.id = -1};
    if (line.size > CONTROL_REQUEST_BYTES_MAX)
        return fail(ST_MALFORMED, "a request may have %d bytes at most", CONTROL_REQUEST_BYTES_MAX);

    json_t *message = json_loadb(line.size ? (const char *)line.data : "", line.size,
                                 JSON_REJECT_DUPLICATES, &error);
    enum status st = message ? take_message(out, message)
                             : fail(ST_MALFORMED, "that is not JSON: %s", error.text);

    json_decref(message);
    return st;
}

void control_request_words(const struct control_request *request, const struct strings *first_flags,
                           struct strings *out)
{
    strings_split(out, request->method->command, " ");
    strings_add_all(out, first_flags);
    strings_add_all(out, &request->flags);
    strings_add(out, "--");
    strings_add_all(out, &request->operands);
}
