/* Requests on the control socket. They are decoded and spelt as commands, and never run. */
#include "tests/fuzz/fuzz.h"

#include "src/daemon/control_request.h"

static bool is_flag_of(const struct method *method, const char *word)
{
    for (const struct parameter *each = method->parameters; each && each->name; each++) {
        char *start = memory_printf("--%s=", each->flag ? each->flag : "");
        bool named = each->flag && strncmp(word, start, strlen(start)) == 0;

        free(start);
        if (named || (each->otherwise && strcmp(word, each->otherwise) == 0))
            return true;
    }
    return false;
}

/* A client's text never becomes a command or a flag. */
static void check_words(const struct control_request *request)
{
    struct strings words = {0}, command = {0};
    size_t at = 0;

    strings_split(&command, request->method->command, " ");
    control_request_words(request, &(struct strings){0}, &words);
    for (; at < command.count; at++)
        assert_string_equal(words.items[at], command.items[at]);
    while (is_flag_of(request->method, words.items[at]))
        at++;
    assert_string_equal(words.items[at], "--");
    strings_free(&words);
    strings_free(&command);
}

static bool feed_request(struct rig *rig, struct bytes input, struct buffer *again)
{
    struct control_request request;
    bool accepted = control_request_decode(input, &request) == ST_OK;

    (void)rig, (void)again;
    if (accepted && request.method->command)
        check_words(&request);
    control_request_free(&request);
    return accepted;
}

static void sow_requests(struct rig *rig, struct seeds *seeds)
{
    static const char *const values[] = {
        [PARAMETER_TEXT] = "\"--text\"", [PARAMETER_PATH] = "{\"base64\":\"L/8=\"}",
        [PARAMETER_SIZE] = "1024",       [PARAMETER_COUNT] = "10",
        [PARAMETER_TASK] = "3",          [PARAMETER_SWITCH] = "true"};
    struct buffer line = {0};

    (void)rig;
    for (const struct method *method = control_methods; method->name; method++) {
        buffer_printf(&line, "{\"version\":1,\"id\":2,\"method\":\"%s\",\"params\":{",
                      method->name);
        for (const struct parameter *each = method->parameters; each && each->name; each++)
            buffer_printf(&line, each->form == FORM_LIST ? "%s\"%s\":[%s]" : "%s\"%s\":%s",
                          each == method->parameters ? "" : ",", each->name, values[each->type]);
        buffer_add_text(&line, "}}");
        seed(seeds, &line);
    }
}

static const struct decoder decoders[] = {{"request", feed_request, sow_requests}};

const struct target control_target = {"control", decoders, COUNT_OF(decoders), NULL, 0};
