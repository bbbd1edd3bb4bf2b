from studies.evidence.run import main

if __name__ == "__main__":
    main()
