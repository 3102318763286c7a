// A compiler describes a class with virtual methods only where the first of them is defined.
namespace plant {
struct Motor {
    virtual int step();
    int speed = 1500;
};
}
