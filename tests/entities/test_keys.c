/* Keys are stored, so each is pinned here as the exact string that every release must make. */
#include <stdlib.h>

#include "entities/shop.h"

SHOP_SUITE(keys);

static char *key;

static void assert_made(larder_status status, const char *expected)
{
    check(status == LARDER_OK, "%s", larder_errmsg(NULL));
    assert_text(key, expected);
    free(key);
}

Test(keys, hold_the_declared_parameters_in_one_order_whatever_their_bytes)
{
    larder_service *service = service_open(NULL, (larder_service_options){0});
    const struct {
        const char *entity;
        larder_params params;
        const char *key;
    } cases[] = {
        {"Global", {0}, "entry:Global"},
        {"Product", LARDER_PARAMS({"accountId", "7"}, {"projectId", "p"}, {"productId", "42"}),
         "entry:Product:accountId=7:projectId=p:productId=42"},
        {"Product",
         LARDER_PARAMS({"productId", "42"}, {"entity", "Plan"}, {"projectId", "p"},
                       {"accountId", "7"}, {"accountId", .bytes = "78", .len = 1}),
         "entry:Product:accountId=7:projectId=p:productId=42"},
        {"Project", LARDER_PARAMS({"accountId", "a:b"}, {"projectId", "c"}),
         "entry:Project:accountId=a%3Ab:projectId=c"},
        {"Project", LARDER_PARAMS({"accountId", "a"}, {"projectId", "b:c"}),
         "entry:Project:accountId=a:projectId=b%3Ac"},
        {"Account", LARDER_PARAMS({"accountId", "a%3Ab"}), "entry:Account:accountId=a%253Ab"},
        {"Account", LARDER_PARAMS({"accountId", ""}), "entry:Account:accountId="},
        {"Account", LARDER_PARAMS({"accountId", "é=/"}), "entry:Account:accountId=é=/"},
        {"Account", LARDER_PARAMS({"accountId", .bytes = "\0\n #\x7f", .len = 5}),
         "entry:Account:accountId=%00%0A%20%23%7F"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++)
        assert_made(larder_service_entry_key(service, cases[i].entity, NULL, cases[i].params, &key),
                    cases[i].key);

    /* Each byte, at each place of a value that is longer than any word that might scan it. */
    for (unsigned turn = 0; turn < 256 * 19; turn++) {
        char value[] = "abcdefghijklmnopqrs";
        unsigned byte = turn % 256;
        int place = (int)(turn / 256);
        bool is_escaped = byte <= ' ' || byte == 0x7f || strchr("%:#", (int)byte) != NULL;
        const char *expected =
            text_of("entry:Plan:planId=%.*s%s%s", place, value,
                    is_escaped ? text_of("%%%02X", byte) : text_of("%c", byte), value + place + 1);
        value[place] = (char)byte;
        assert_made(larder_service_entry_key(service, "Plan", NULL,
                                             LARDER_PARAMS({"planId", .bytes = value, .len = 19}),
                                             &key),
                    expected);
    }
}

Test(keys, of_each_kind_begin_with_the_prefix_and_can_be_told_apart)
{
    serve_memory_only((larder_config){.memory = SMALL_MEMORY});
    larder_service *shop = shop_open(cache, (larder_service_options){.prefix = "v2/"});
    assert_made(larder_service_entry_key(shop, "Plan", "brief", refer("Plan:free").params, &key),
                "v2/entry:Plan/brief:planId=free");
    assert_made(larder_service_dependency_key(shop, "Product", refer("Product:1").params, &key),
                "v2/dep:Product:accountId=1");
    assert_made(larder_service_tag_key(shop, "on sale:#1", &key), "v2/tag:on%20sale:%231");

    store(shop, "Review:1:a:x:r", "v");
    larder_info info =
        info_of(cache, "v2/entry:Review:accountId=1:projectId=a:productId=x:reviewId=r");
    const char *tags[] = {
        "v2/dep:Account:accountId=1",
        "v2/dep:Global",
        "v2/dep:Product/any:accountId=1:projectId=a",
        "v2/dep:Product:accountId=1:projectId=a:productId=x",
        "v2/dep:Project:accountId=1:projectId=a",
        "v2/dep:Review:accountId=1:projectId=a",
        "v2/entry:Review:accountId=1:projectId=a:productId=x:reviewId=r",
    };
    assert_number(info.tag_count, COUNT_OF(tags));
    for (size_t i = 0; i < COUNT_OF(tags); i++)
        assert_text(info.tags[i], tags[i]);

    assert_number(larder_service_key_kind(shop, TEXT("v2/entry:Global")), LARDER_KEY_ENTRY);
    assert_number(larder_service_key_kind(shop, TEXT("v2/dep:Global")), LARDER_KEY_DEPENDENCY);
    assert_number(larder_service_key_kind(shop, TEXT("v2/tag:dep:x")), LARDER_KEY_TAG);
    assert_number(larder_service_key_kind(shop, TEXT("entry:Global")), LARDER_KEY_OTHER);
    assert_number(larder_service_key_kind(shop, TEXT("v2/tag:")), LARDER_KEY_OTHER);
    assert_number(larder_service_key_kind(shop, NULL, 9), LARDER_KEY_OTHER);
}

static larder_params plan(larder_param *param, const char *id)
{
    *param = (larder_param){"planId", id};
    return (larder_params){param, 1};
}

/* The hashes are from another implementation of SHA-256. */
Test(keys, that_are_a_byte_too_long_fall_back_to_a_hash)
{
    larder_service *service = service_open(NULL, (larder_service_options){0});
    larder_param param;
    const char *id = repeated('x', LARDER_MAX_KEY_LEN - strlen("entry:Plan:planId=") + 1);
    assert_made(larder_service_entry_key(service, "Plan", NULL, plan(&param, id), &key),
                "entry:Plan#272fd82406becd9798e3655308a39104");
    assert_ok(larder_service_entry_key(service, "Plan", NULL, plan(&param, id + 1), &key));
    assert_number(strlen(key), LARDER_MAX_KEY_LEN);
    free(key);

    id = repeated('x', LARDER_MAX_TAG_LEN - strlen("dep:Plan:planId=") + 1);
    assert_made(larder_service_dependency_key(service, "Plan", plan(&param, id), &key),
                "dep:Plan#29e04ffb41aad679531f6b6afcd2b97e");
    assert_made(larder_service_dependency_key(service, "Plan", plan(&param, id + 1), &key),
                text_of("dep:Plan:planId=%s", id + 1));
    assert_made(
        larder_service_dependency_key(service, "Plan", plan(&param, repeated(':', 400)), &key),
        "dep:Plan#020efa51317f3233591ee8895643a6cb");
    assert_made(larder_service_tag_key(service, repeated('x', LARDER_MAX_TAG_LEN), &key),
                "tag:#49abd65bbf7f7e40c7055093ed2e3fd7");
}

Test(keys, are_refused_with_the_name_of_what_is_wrong)
{
    larder_service *service = service_open(NULL, (larder_service_options){0});
    larder_params account = LARDER_PARAMS({"accountId", "1"});
    const struct {
        const char *entity;
        const char *name;
        larder_params params;
        const char *sentence;
    } cases[] = {
        {"Project", NULL, account, "Project needs the parameter \"projectId\""},
        {"Account", NULL, LARDER_PARAMS({"accountId", NULL}), "needs the parameter \"accountId\""},
        {"Account", NULL, LARDER_PARAMS({"accountId", "1"}, {"accountId", "2"}),
         "\"accountId\" is given two values"},
        {"Account", NULL, LARDER_PARAMS({"accountId", "1", .len = 1}), "both text and bytes"},
        {"Account", NULL, LARDER_PARAMS({NULL, "1"}), "parameter 0 has no name"},
        {"Account", NULL, {NULL, 1}, "the list of parameters is NULL"},
        {"Account", "a:b", account, "\"a:b\" cannot name a configuration"},
        {"account", NULL, account, "no entity \"account\""},
        {NULL, NULL, account, "the name of an entity is NULL"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        assert_refused(NULL,
                       larder_service_entry_key(service, cases[i].entity, cases[i].name,
                                                cases[i].params, &key),
                       LARDER_INVALID, cases[i].sentence);
        check(key == NULL);
    }
    assert_refused(NULL, larder_service_tag_key(service, "", &key), LARDER_INVALID,
                   "NULL or empty");
    assert_refused(NULL, larder_service_tag_key(NULL, "t", &key), LARDER_INVALID, "the service");
    assert_refused(NULL, larder_service_tag_key(service, "t", NULL), LARDER_INVALID,
                   "place for the key");
}
