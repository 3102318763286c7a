// Namespaces, base classes and static members.
namespace control {
struct Base {
    short id;
};
struct Loop : Base {
    float gain;
    static int instances;
};
int Loop::instances = 4;
Loop speed = {{7}, 2.5f};
}

extern "C" int start() { return control::speed.id + control::Loop::instances; }
